package load

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// groupsPerUser is how many groups each simulated user is in.
const groupsPerUser = 3

// prefix sets the simulated users and groups apart from real ones.
const prefix = "mcx-load-"

func login(i int) string { return fmt.Sprintf("%s%06d", prefix, i+1) }

// Population returns the roster of n simulated users, each in three groups of
// groupSize. They share one password hash, or none, so that provisioning them
// hashes nothing.
func Population(n, groupSize int, hash string) *roster.Roster {
	p := new(roster.Roster)
	for i := range n {
		p.Users = append(p.Users, roster.User{Login: login(i), PasswordHash: hash, Services: []roster.Service{"mcptt"}})
		if i%groupSize == 0 {
			for range groupsPerUser {
				p.Groups = append(p.Groups, roster.Group{ID: fmt.Sprintf("%sgroup-%d", prefix, len(p.Groups)+1)})
			}
		}
		for g := len(p.Groups) - groupsPerUser; g < len(p.Groups); g++ {
			p.Groups[g].Members = append(p.Groups[g].Members, roster.Member{User: login(i)})
		}
	}
	return p
}

// remove deletes a population, the groups first so that none is rekeyed.
func (r *run) remove(ctx context.Context, p *roster.Roster) error {
	core := roster.NewCore(r.admin)
	gone := func(_ *roster.Report, err error) error {
		if errors.Is(err, roster.ErrNotFound) {
			return nil
		}
		return err
	}
	// Groups with the same members go one after the other, since each deletion
	// rewrites their profiles.
	err := r.each(ctx, "removing groups", len(p.Groups)/groupsPerUser, func(ctx context.Context, i int) (err error) {
		for _, g := range p.Groups[i*groupsPerUser:][:groupsPerUser] {
			err = errors.Join(err, gone(core.DeleteGroup(ctx, g.ID)))
		}
		return err
	})
	if err != nil {
		return err
	}
	return r.each(ctx, "removing users", len(p.Users), func(ctx context.Context, i int) error {
		return gone(core.DeleteUser(ctx, p.Users[i].Login))
	})
}

// mintTokens puts a token in each handset's hand.
func (r *run) mintTokens(ctx context.Context) error {
	return r.each(ctx, "minting tokens", r.Handsets, func(ctx context.Context, i int) error {
		token, err := r.admin.MintToken(ctx, admin.TokenRequest{Login: login(r.first + i)})
		r.tokens[i] = token.AccessToken
		return err
	})
}
