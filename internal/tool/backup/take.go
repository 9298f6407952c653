// Package backup takes a running core's state into one encrypted file, and
// restores it into empty stores. Package archive has the file's format.
package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/archive"
)

// folderSection is the first section. Each service's follows, under its name.
const folderSection = "folder"

// imsMark is an item of the first section that announces the IMS's, so that a
// file which ends before that is known to be cut short.
const imsMark = "ims/.backed-up"

// folderFiles are those that a restored lab needs to be the same lab to its
// clients. Listeners' certificates are issued anew.
var folderFiles = []string{
	labdir.ConfigFile, labdir.CAFile, labdir.CAKeyFile, labdir.AdminSecretFile, labdir.RosterFile, labdir.RecoveryPublicFile,
	path.Join(string(admin.IMS), service.ClientSecretFile),
}

// Take writes a backup of f's running core to file. Each service's section is
// one snapshot; they are taken one after the other. That of the stand-in IMS
// comes last, and only if it runs.
func Take(ctx context.Context, f *labdir.Folder, file string) error {
	if f.Config == nil {
		return fmt.Errorf("%s has no %s, which a backup needs", f.Dir, labdir.ConfigFile)
	}
	if err := labdir.CheckRecoveryKey(f.Config); err != nil {
		return err
	}
	client, services := f.Admin(), admin.Services()
	if f.RunsIMS(ctx) {
		services = append(services, admin.IMS)
	}
	return labdir.WriteStream(file, labdir.Private, func(w io.Writer) error {
		if _, err := io.WriteString(w, archive.Magic); err != nil {
			return err
		}
		if err := writeFolder(w, f, slices.Contains(services, admin.IMS)); err != nil {
			return err
		}
		for _, s := range services {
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

func writeFolder(w io.Writer, f *labdir.Folder, withIMS bool) error {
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
	if withIMS {
		if err := section.Add(archive.Item{Kind: archive.File, Name: imsMark, Value: []byte("\n")}); err != nil {
			return err
		}
	}
	return section.Finish()
}
