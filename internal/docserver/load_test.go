package docserver

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/yardstick"
)

// The benchmarks send their load from a second process, a copy of the test
// binary, so that this one's CPU time is the server's alone.
const loadVariable = "MCX_TEST_LOAD"

func TestMain(m *testing.M) {
	if os.Getenv(loadVariable) == "" {
		os.Exit(m.Run())
	}
	if err := generateLoad(); err != nil {
		log.Fatal(err)
	}
}

// An order has the generator send the next Count of its requests.
type order struct {
	Address     string
	Authority   []byte // PEM; nil for plain HTTP
	Connections int
	Count       int
}

// generateLoad reads the requests and then orders, until its input ends.
func generateLoad() error {
	in := gob.NewDecoder(bufio.NewReader(os.Stdin))
	var requests [][]byte
	if err := in.Decode(&requests); err != nil {
		return err
	}
	var next atomic.Int64
	connections := map[string][]net.Conn{}
	for {
		var o order
		if err := in.Decode(&o); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for len(connections[o.Address]) < o.Connections {
			conn, err := o.dial()
			if err != nil {
				return err
			}
			connections[o.Address] = append(connections[o.Address], conn)
		}
		var group errgroup.Group
		end := next.Load() + int64(o.Count)
		for _, conn := range connections[o.Address] {
			group.Go(func() (err error) {
				answers := bufio.NewReaderSize(conn, 128<<10)
				for i := next.Add(1); i <= end && err == nil; i = next.Add(1) {
					err = roundTrip(conn, answers, requests[i%int64(len(requests))])
				}
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return err
		}
		next.Store(end)
		fmt.Println("done")
	}
}

func (o order) dial() (net.Conn, error) {
	if o.Authority == nil {
		return net.Dial("tcp", o.Address)
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(o.Authority)
	return tls.Dial("tcp", o.Address, &tls.Config{RootCAs: roots})
}

func roundTrip(conn net.Conn, answers *bufio.Reader, request []byte) error {
	if _, err := conn.Write(request); err != nil {
		return err
	}
	resp, err := http.ReadResponse(answers, nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		why, _ := io.ReadAll(resp.Body)
		return fmt.Errorf("%s: %s", resp.Status, why)
	}
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}

// startLoad returns a function that has an order carried out, and gives the
// CPU time that this process spent meanwhile.
func startLoad(b *testing.B, requests [][]byte) func(order) time.Duration {
	b.Helper()
	cmd := exec.CommandContext(b.Context(), os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), loadVariable+"=1"), os.Stderr
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	orders, done := gob.NewEncoder(stdin), bufio.NewScanner(stdout)
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = cmd.Wait() }) // killed with the context
	if err := orders.Encode(requests); err != nil {
		b.Fatal(err)
	}
	return func(o order) time.Duration {
		start := yardstick.CPU()
		if err := orders.Encode(o); err != nil || !done.Scan() {
			b.Fatal("the load generator failed: ", err)
		}
		return yardstick.CPU() - start
	}
}
