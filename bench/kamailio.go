package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/mcxcore/mcxcore/internal/testutil/outside/kamailio"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

//go:embed kamailio.cfg
var kamailioConfig []byte

// kamailioTables is where Debian keeps the statements that make Kamailio's tables.
const kamailioTables = "/usr/share/kamailio/db_sqlite/"

const noKamailio = "Kamailio is left out. It needs Debian's kamailio, kamailio-presence-modules, kamailio-sqlite-modules, kamailio-xml-modules and sqlite3."

type kamailioPeer struct{ *kamailio.Server }

func (k kamailioPeer) Close() error {
	log := k.Stop()
	if strings.Contains(log, "ERROR") {
		return fmt.Errorf("kamailio said:\n%s", log)
	}
	return nil
}

func kamailioInstalled() bool {
	_, tables := os.Stat(kamailioTables)
	_, sqlite := exec.LookPath("sqlite3")
	return tables == nil && sqlite == nil
}

func (b *bench) startKamailio(ctx context.Context) error {
	if !kamailioInstalled() {
		b.notes = append(b.notes, noKamailio)
		return nil
	}
	config, database := filepath.Join(b.dir, "kamailio.cfg"), filepath.Join(b.dir, "kamailio.db")
	create := exec.CommandContext(ctx, "sqlite3", "-bail", database, "begin",
		".read "+kamailioTables+"standard-create.sql", ".read "+kamailioTables+"presence-create.sql", "commit")
	out, err := create.CombinedOutput()
	if err != nil {
		return fmt.Errorf("sqlite3: %w: %s", err, out)
	}
	address, err := freeAddress()
	if err := errors.Join(err, os.WriteFile(config, kamailioConfig, 0o600)); err != nil {
		return err
	}
	k, err := kamailio.Start(ctx, b.dir, address, config, "-m", "512", "-M", "32", "-A", fmt.Sprintf(`DATABASE="sqlite://%s"`, database))
	if err != nil {
		return err
	}
	b.kamailio = &kamailioPeer{k}
	b.started = append(b.started, b.kamailio)
	return nil
}

// publish has Kamailio's NOTIFYs for psi name these documents.
func (k kamailioPeer) publish(psi string, paths []string) error {
	var body strings.Builder
	body.WriteString(`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://127.0.0.1/xcap">`)
	for _, path := range paths {
		body.WriteString(`<document sel="` + path + `" new-etag="0123456789abcdef"/>`)
	}
	return k.Ask("PUBLISH "+psi, "Event: xcap-diff\r\nExpires: 3600\r\nContent-Type: "+notify.DiffType+"\r\n", body.String()+"</xcap-diff>")
}
