// Package notify tells SIP subscribers about changes to XCAP documents: the
// xcap-diff event package of RFC 5875, on RFC 6665 and RFC 5839. It has both
// ends, over UDP, TCP and TLS.
//
// # Serving
//
// A [Notifier] stands on an [xcap.Server] and needs nothing else but sockets:
//
//	n, err := notify.NewNotifier(notify.Config{Sockets: sockets, XCAP: server})
//	...
//	err = n.Run(ctx)
//
// Subscribers list documents, collections, elements and attributes. Whenever
// something that an entry was read from is written, the notifier reads it again
// as that subscriber, through the server's access rules and views, and sends
// what differs from the last NOTIFY. So a lost right looks like a deletion, and
// a subscription that has lost every right is ended.
//
// What does not fit into one NOTIFY follows at once in further ones: see
// [Notification.More]. A caller whose [Grant] is Unlimited can follow a collection
// of any size, in which a change costs only the members that it concerns.
//
// [Config.Admit] says who a subscriber is, and is the place to unpack bodies
// that carry more than a list. [Config.Encode] wraps the bodies of NOTIFYs.
// [Config.Intercept] sees both kinds of request with their answers. With a
// [Store], subscriptions survive the process and can move between replicas.
//
// # Subscribing
//
// A [Subscriber] carries any number of subscriptions on one set of sockets.
// Each is a [Dialog], which refreshes itself:
//
//	d, err := subscriber.Subscribe(ctx, notify.SubscribeRequest{
//		Server:  "xdms.example:5060",
//		To:      "sip:xcap@example.com",
//		From:    "sip:alice@example.com",
//		Entries: []string{"resource-lists/users/sip:alice@example.com/"},
//	})
//	...
//	notification, err := d.Next(ctx)
//
// Raw messages are those of github.com/emiago/sipgo/sip. The package changes
// none of sipgo's global settings.
package notify
