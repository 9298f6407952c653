package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/xcap"
)

const listType = "application/resource-lists+xml"

var always xcap.Precondition

// A list is a resource list that some users have a copy of.
type list struct {
	name, file string
	entries    int
	owners     int // at most; zero for everyone
}

var (
	smallList = list{"5 KB", "small", 52, 0}
	largeList = list{"100 KB", "large", 1087, 100}
)

func entryURI(i int) string { return fmt.Sprintf("sip:user%04d@mcx.example", i) }

func entry(i int, name string) string {
	return `<entry uri="` + entryURI(i) + `"><display-name>` + name + `</display-name></entry>`
}

func (l list) body() []byte {
	body := []byte(`<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="all">`)
	for i := range l.entries {
		body = append(body, "\n      "+entry(i, fmt.Sprintf("User %04d", i))...)
	}
	return append(body, "\n</list></resource-lists>\n"...)
}

func (l list) of(u user) string { return "resource-lists/users/" + u.id + "/" + l.file }

func (l list) among(users []user) []user {
	if l.owners == 0 {
		return users
	}
	return users[:min(l.owners, len(users))]
}

// store gives each of the users a copy at t. Reading them back has the server
// map its pages, which it need do only once.
func (l list) store(ctx context.Context, t target, users []user, connections int) error {
	const perBatch = 1000 // well within a connection's deadline
	body := l.body()
	for _, send := range []func(user) request{
		func(u user) request { return u.put(l.of(u), listType, body) },
		l.get,
	} {
		next := httpLoad{connections, min(perBatch, len(users)), func(i int) request { return send(users[i%len(users)]) }}.at(ctx, t)
		for sent := 0; sent < len(users); sent += perBatch {
			if _, err := next(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l list) get(u user) request { return u.get(l.of(u), entryURI(l.entries-1)) }

func (u user) profile() string { return mcdoc.MCPTT.ProfilePath(u.id, 0) }

func (c *core) cms(u user) *xcap.Client { return c.xcap(c.Endpoints.CMS.Root, u) }

func (c *core) xcap(root string, u user) *xcap.Client {
	return &xcap.Client{Root: root, HTTPClient: c.HTTP(), Token: func(context.Context) (string, error) { return u.token, nil }}
}

// listComparison sends a load on one list to each CMS and to Kamailio, for which
// ratio is the target.
func (b *bench) listComparison(ctx context.Context, name string, l list, ratio float64, load func(owners []user) httpLoad) (comparison, error) {
	c := comparison{name: name, ours: func(c *core) (batch, error) {
		owners := l.among(c.users)
		return load(owners).at(ctx, c.at(admin.CMS)), l.store(ctx, c.at(admin.CMS), owners, concurrency)
	}}
	if b.kamailio == nil {
		return c, nil
	}
	// Its SQLite takes one writer, and needs only be warm.
	k, owners := target{server: b.kamailio, address: b.kamailio.Address}, largeList.among(b.cores[0].users)
	theirs := load(owners)
	theirs.perBatch = min(theirs.perBatch, b.size(100))
	c.peers = []peer{{"Kamailio", ratio, theirs.at(ctx, k)}}
	return c, l.store(ctx, k, owners, 1)
}

func (b *bench) get(ctx context.Context) error {
	bare, err := b.startBare(ctx)
	if err != nil {
		return err
	}
	for _, l := range []list{smallList, largeList} {
		load := func(owners []user) httpLoad {
			return httpLoad{4, b.size(400_000 / (l.entries + 30)), func(i int) request { return l.get(owners[i%len(owners)]) }}
		}
		c, err := b.listComparison(ctx, "GET "+l.name, l, 0, load)
		if err != nil {
			return err
		}
		c.peers = append(c.peers, peer{"net/http", 1.5, load(b.cores[0].users).at(ctx, bare)})
		if err := b.compare(c); err != nil {
			return err
		}
	}
	return b.compare(comparison{name: "GET a user profile", ours: func(c *core) (batch, error) {
		return httpLoad{4, b.size(4000), func(i int) request {
			u := c.users[i%len(c.users)]
			return u.get(u.profile(), u.id)
		}}.at(ctx, c.at(admin.CMS)), nil
	}})
}

func (b *bench) startBare(ctx context.Context) (target, error) {
	c := b.cores[0]
	address, err := freeAddress()
	if err != nil {
		return target{}, err
	}
	p, err := b.startProcess(ctx, "bare", "--listen", address, "--config", c.Path(labdir.ConfigFile))
	if err != nil {
		return target{}, err
	}
	scheme, _, _ := strings.Cut(c.Config.CMS.URL, ":")
	return c.target(p, address), c.await(ctx, scheme+"://"+address)
}

// put uses one connection, so that no two writes share a sync. Each write changes
// the document's length, and so every byte behind the entry.
func (b *bench) put(ctx context.Context) error {
	const name = "Renamed by the benchmark"
	rename := func(owners []user) httpLoad {
		return httpLoad{1, b.size(100), func(i int) request {
			u, n := owners[i%len(owners)], i*31%largeList.entries
			path := largeList.of(u) + "/~~/resource-lists/list/entry%5B@uri=%22" + entryURI(n) + "%22%5D"
			return u.put(path, xcap.ElementType, []byte(entry(n, name)))
		}}
	}
	c, err := b.listComparison(ctx, "Element PUT in "+largeList.name, largeList, 1.0/3, rename)
	if err != nil {
		return err
	}
	if err := b.compare(c); err != nil {
		return err
	}

	// An answer of 200 does not show that a server did the work.
	targets, u := []target{b.cores[0].at(admin.CMS)}, b.cores[0].users[0]
	if b.kamailio != nil {
		targets = append(targets, target{server: b.kamailio, address: b.kamailio.Address})
	}
	return each(ctx, len(targets), 1, func(i int) error { return targets[i].visit(ctx, u.get(largeList.of(u), entry(0, name))) })
}
