// Package backup takes a running core's state into one encrypted file, and
// restores it into empty stores. Package archive has the file's format.
package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service/archive"
)

// folderSection is the first section. Each service's follows, under its name.
const folderSection = "folder"

// folderFiles are those that a restored lab needs to be the same lab to its
// clients. Listeners' certificates are issued anew.
var folderFiles = []string{
	labdir.ConfigFile, labdir.CAFile, labdir.CAKeyFile, labdir.AdminSecretFile, labdir.RosterFile, labdir.RecoveryPublicFile,
}

// Take writes a backup of f's running core to path. Each service's section is
// one snapshot; the four are taken one after the other.
func Take(ctx context.Context, f *labdir.Folder, path string) error {
	if f.Config == nil {
		return fmt.Errorf("%s has no %s, which a backup needs", f.Dir, labdir.ConfigFile)
	}
	if err := labdir.CheckRecoveryKey(f.Config); err != nil {
		return err
	}
	client := f.Admin()
	return labdir.WriteStream(path, labdir.Private, func(w io.Writer) error {
		if _, err := io.WriteString(w, archive.Magic); err != nil {
			return err
		}
		if err := writeFolder(w, f); err != nil {
			return err
		}
		for _, s := range admin.Services() {
			section, err := client.Backup(ctx, s)
			if err != nil {
				return err
			}
			if err := errors.Join(archive.Copy(w, section), section.Close()); err != nil {
				return fmt.Errorf("the backup from the %s: %w", s, err)
			}
		}
		return nil
	})
}

func writeFolder(w io.Writer, f *labdir.Folder) error {
	key, err := archive.ReadPublicKey(f.Config.Path(f.Config.RecoveryKey))
	if err != nil {
		return err
	}
	section, err := archive.NewWriter(w, folderSection, key)
	if err != nil {
		return err
	}
	for _, name := range folderFiles {
		if !f.Has(name) {
			continue
		}
		data, err := os.ReadFile(f.Path(name))
		if err == nil {
			err = section.Add(archive.Item{Kind: archive.File, Name: name, Value: data})
		}
		if err != nil {
			return err
		}
	}
	return section.Finish()
}
