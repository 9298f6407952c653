package notify_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"

	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A notifier for an XCAP server, and a subscriber who follows one attribute.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	server, err := xcap.NewServer(xcap.Config{
		Root:         "https://xdms.example/xcap",
		Store:        xcap.NewMemoryStore(),
		Authenticate: func(*http.Request) (xcap.Caller, error) { return xcap.Caller{}, nil },
		Usages: []*xcap.Usage{{
			AUID: "weather", MediaType: "application/xml",
			Authorize: func(*xcap.Txn, *xcap.Request, *xcap.Document) error { return nil },
		}},
	})
	check(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	notifier, err := notify.NewNotifier(notify.Config{Sockets: notify.Sockets{TCP: listener}, XCAP: server})
	check(err)
	go func() { check(notifier.Run(ctx)) }()

	sockets, err := notify.ListenFor(ctx, listener.Addr().String())
	check(err)
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	check(err)
	defer subscriber.Close()
	dialog, err := subscriber.Subscribe(ctx, notify.SubscribeRequest{
		Server: listener.Addr().String(), Transport: "tcp",
		To: "sip:xcap@example.com", From: "sip:alice@example.com",
		Entries: []string{"weather/global/today/~~/weather/@sky"},
	})
	check(err)
	first, err := dialog.Next(ctx)
	check(err)
	fmt.Println("at first:", len(first.Diff.Nodes), "nodes")

	check(server.Update(ctx, func(t *xcap.Txn) error {
		_, err := t.PutDocument(xcap.Key{AUID: "weather", Path: "today"}, []byte(`<weather sky="clear"/>`))
		return err
	}))
	change, err := dialog.Next(ctx)
	check(err)
	fmt.Printf("then: %s\n", change.Diff.Nodes[0].Content)
	check(dialog.Unsubscribe(ctx))
	// Output:
	// at first: 0 nodes
	// then: clear
}
