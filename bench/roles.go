package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"runtime"
	"runtime/pprof"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/service/command"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

// roleVariable makes this program a server.
const roleVariable = "BENCH_ROLE"

// The questions that a server takes on its standard input, one a line. Each is
// answered with a number.
const (
	askCPU     = "cpu"      // nanoseconds
	askHeap    = "heap"     // live bytes
	askProfile = "profile " // and the path that the files' names begin with
)

// runRole serves until the standard input ends. A service runs just as its own
// command runs it, and a lab as mcx lab does.
func runRole(role string) int {
	var err error
	switch role {
	case "lab":
		_, err = lab.Start(context.Background(), lab.Options{Plan: lab.Plan{Dir: os.Args[1], FreePorts: true}, Log: io.Discard})
	case "bare":
		go func() { os.Exit(cli.Run(cli.NewParser(role, "", new(bareCommand)))) }()
	default:
		go func() { os.Exit(command.Serve(role, "", lab.Constructors[role])) }()
	}
	if err == nil {
		err = answer()
	}
	if err != nil {
		log.Printf("%s: %v", role, err)
		return 1
	}
	return 0
}

// A bareCommand answers a GET of any list of a size with the same bytes, and does
// nothing more. It has the CMS's certificate, and the same pace of collections.
type bareCommand struct{ Listen, Config string }

func (c *bareCommand) Run() error {
	cfg, err := config.Load(c.Config)
	if err != nil {
		return err
	}
	small, large := smallList.body(), largeList.body()
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := small
		if strings.HasSuffix(r.URL.Path, largeList.file) {
			body = large
		}
		w.Header().Set("Content-Type", listType)
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		_, _ = w.Write(body) // the client reports a short answer
	})
	tls := cfg.CMS.TLS
	if !tls.Off {
		return http.ListenAndServeTLS(c.Listen, cfg.Path(tls.Cert), cfg.Path(tls.Key), handler)
	}
	return http.ListenAndServe(c.Listen, handler)
}

func answer() error {
	finish := func() error { return nil }
	for questions := bufio.NewScanner(os.Stdin); questions.Scan(); {
		q := questions.Text()
		switch q {
		case askCPU:
			fmt.Println(int64(yardstick.CPU()))
		case askHeap:
			fmt.Println(liveHeap())
		default:
			var err error
			finish, err = startProfiles(strings.TrimPrefix(q, askProfile))
			if err != nil {
				return err
			}
			fmt.Println(0)
		}
	}
	return finish()
}

func startProfiles(path string) (finish func() error, err error) {
	cpu, cpuErr := os.Create(path + ".cpu")
	heap, heapErr := os.Create(path + ".heap")
	if err := errors.Join(cpuErr, heapErr); err != nil {
		return nil, err
	}
	return func() error {
		pprof.StopCPUProfile()
		runtime.GC()
		return errors.Join(pprof.WriteHeapProfile(heap), heap.Close(), cpu.Close())
	}, pprof.StartCPUProfile(cpu)
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
