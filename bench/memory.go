package main

import (
	"context"
	"fmt"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const megabyte = 1e6

// hold subscribes every user to three documents for the rest of the run, and
// measures the heap of a subscription at rest.
func (b *bench) hold(ctx context.Context) error {
	before := make([]int64, len(b.cores))
	for i, c := range b.cores {
		n, err := b.cmsNotifier(ctx, c)
		if err != nil {
			return err
		}
		before[i], err = c.services[admin.CMS].ask(askHeap)
		if err != nil {
			return err
		}
		err = b.forAll(ctx, "subscribing", len(c.users), func(i int) error {
			return must.Err(n.subscribe(ctx, c.users[i], c.users[i].configuration()...))
		})
		if err != nil {
			return err
		}
	}
	for second, all := 1, int(b.Rest/time.Second); second <= all && ctx.Err() == nil; second++ {
		time.Sleep(time.Second)
		b.progress("resting", second, all)
	}
	for i, c := range b.cores {
		after, err := c.services[admin.CMS].ask(askHeap)
		if err != nil {
			return err
		}
		b.add(figure{"Heap of a subscription at rest", len(c.users), float64(after-before[i]) / float64(len(c.users)), 2048, "bytes"})
	}
	return ctx.Err()
}

// heap measures each core as the parts before have left it, caches included.
func (b *bench) heap(ctx context.Context) error {
	for _, c := range b.cores {
		live, err := c.admin.Subscriptions(ctx, admin.CMS, admin.SubscriptionQuery{Limit: 1})
		if err != nil {
			return err
		}
		total := figure{fmt.Sprintf("Live heap with %d subscriptions", live.Total), len(c.users), 0, 1000, "MB"}
		var shares []figure
		for _, s := range admin.Services() {
			bytes, err := c.services[s].ask(askHeap)
			if err != nil {
				return err
			}
			total.value += float64(bytes) / megabyte
			shares = append(shares, figure{"  of the " + string(s), len(c.users), float64(bytes) / megabyte, 0, "MB"})
		}
		b.add(total)
		b.add(shares...)
	}
	return nil
}
