package notify

import (
	"runtime"
	"sync"
	"time"
)

// slotTimeout is how long one NOTIFY may hold a render slot. After that it is
// probably blocked, so the slot is released and the next one starts.
const slotTimeout = 100 * time.Millisecond

// slotsPerCPU is how many NOTIFYs are rendered at once for each CPU. With more
// than one, a usage can share work among them.
const slotsPerCPU = 8

// wake moves a subscription toward its next NOTIFY, if one is due. What answers
// a SUBSCRIBE or ends the subscription starts at once; changes wait for the
// interval and then for a render slot. n.mu is held.
func (n *Notifier) wake(s *subscription) {
	switch {
	case s.gone || s.phase == sending || s.answering > 0:
	case s.opening != nil || s.ending != "":
		s.phase = sending
		n.spawn(func() { n.deliver(s, func() {}) })
	case s.phase != idle || !s.dirty && !s.full:
	case s.notBefore > n.uptime():
		s.phase = held
		time.AfterFunc(s.notBefore-n.uptime(), func() { n.release(s) })
	default:
		s.phase = queued
		n.queue = append(n.queue, s)
		select {
		case n.work <- struct{}{}:
		default:
		}
	}
}

// uptime paces NOTIFYs, in real time whatever Config.Now says.
func (n *Notifier) uptime() time.Duration { return time.Since(n.born) }

func (n *Notifier) release(s *subscription) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if s.phase == held {
		s.phase = idle
		n.wake(s)
	}
}

// dispatch renders the queued subscriptions in order, each in a render slot.
// Waiting for a subscriber's answer holds no slot, so a dead one delays nobody.
func (n *Notifier) dispatch() {
	slots := make(chan struct{}, slotsPerCPU*runtime.GOMAXPROCS(0))
	for {
		select {
		case slots <- struct{}{}:
		case <-n.ctx.Done():
			return
		}
		s := n.dequeue()
		if s == nil {
			return
		}
		free := sync.OnceFunc(func() { <-slots })
		overdue := time.AfterFunc(slotTimeout, free)
		n.tasks.Go(func() {
			// Goroutines that hand a CPU straight on to each other would keep
			// those woken by the network waiting for a whole time slice.
			runtime.Gosched()
			growStack()
			n.deliver(s, func() { overdue.Stop(); free() })
		})
	}
}

// dequeue waits for a queued subscription. It returns nil once n has stopped.
func (n *Notifier) dequeue() *subscription {
	for {
		n.mu.Lock()
		for len(n.queue) > 0 {
			s := n.queue[0]
			n.queue[0], n.queue = nil, n.queue[1:]
			if s.phase == queued { // else a refresh has overtaken it
				s.phase = sending
				n.mu.Unlock()
				return s
			}
		}
		n.mu.Unlock()
		select {
		case <-n.work:
		case <-n.ctx.Done():
			return nil
		}
	}
}

// backoff is the wait after that many failures in a row: 1 s, doubling to 16 s.
func backoff(failures uint8) time.Duration { return time.Second << min(failures-1, 4) }
