package main

import (
	"context"
	"fmt"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
)

// member adds members to a group of 100,000. They need no accounts, so this is
// much quicker than the part group at a core of that size.
func (b *bench) member(ctx context.Context) error {
	members := b.size(100_000)
	return b.compare(comparison{name: fmt.Sprintf("Add a member to %d", members), limit: 100, ours: func(c *core) (batch, error) {
		document := build.Group{ID: c.uri("multitude")}
		for i := range members {
			login := fmt.Sprintf("member-%06d", i)
			document.Members = append(document.Members, build.Member{ID: c.uri(login), Name: login})
		}
		_, err := c.groups().Put(ctx, mcdoc.GroupPath(document.ID), mcdoc.GroupMediaType, build.NewGroup(document), always)
		return c.addMembers(ctx, document.ID, 2), err
	}})
}

// groups returns the administrator's client of the GMS.
func (c *core) groups() *xcap.Client {
	return &xcap.Client{Root: c.Endpoints.GMS.Root, HTTPClient: c.admin.HTTP}
}

// addMembers returns the batch that adds new members to a group, one at a time.
func (c *core) addMembers(ctx context.Context, group string, perBatch int) batch {
	added := 0
	add := func(int) error {
		added++
		id := c.uri(fmt.Sprint("newcomer", added))
		return must.Err(c.groups().Put(ctx, mcdoc.GroupMemberPath(group, id), xcap.ElementType, []byte(`<entry uri="`+id+`"/>`), always))
	}
	return func() (time.Duration, error) {
		return spent(c.services[admin.GMS], perBatch, func() error { return each(ctx, perBatch, 1, add) })
	}
}
