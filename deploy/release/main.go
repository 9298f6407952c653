// Command release builds the release archives into dist. Run it from the top of
// a checkout:
//
//	go run ./deploy/release v1.0.0
//
// The binaries are static, and the same sources and Go version give the same
// archives, byte for byte.
package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/mcxcore/mcxcore/internal/cli"
)

type command struct {
	Version string   `arg:"" help:"What --version will print, such as v1.0.0."`
	Targets []string `help:"The systems to build for." default:"linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"`
	Out     string   `help:"The folder to write to." default:"dist"`
}

// manual is what goes into an archive beside the commands.
var manual = []string{"README.md", "docs", "deploy/kamailio", "deploy/systemd"}

func main() { os.Exit(cli.Run(cli.NewParser("release", "Build the release archives.", new(command)))) }

func (c *command) Run(ctx context.Context) error {
	if err := os.MkdirAll(c.Out, 0o755); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, target := range c.Targets {
		name, data, err := c.archive(ctx, target)
		if err == nil {
			err = os.WriteFile(filepath.Join(c.Out, name), data, 0o644)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(data), name)
		fmt.Println(filepath.Join(c.Out, name))
	}
	return os.WriteFile(filepath.Join(c.Out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

func (c *command) archive(ctx context.Context, target string) (name string, data []byte, err error) {
	system, arch, _ := strings.Cut(target, "/")
	bin, err := os.MkdirTemp("", "mcxcore-release-")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(bin)
	build := exec.CommandContext(ctx, "go", "build", "-trimpath", "-buildvcs=false", "-o", bin,
		"-ldflags", "-s -w -buildid= -X github.com/mcxcore/mcxcore/internal/cli.release="+c.Version, "./cmd/...")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch, "GOAMD64=v1", "GOARM64=v8.0", "GOFLAGS=")
	build.Stderr = os.Stderr
	if err := build.Run(); err != nil {
		return "", nil, err
	}

	name = fmt.Sprintf("mcxcore_%s_%s_%s", c.Version, system, arch)
	files, err := collect(os.DirFS(bin), name, 0o755, ".")
	if err != nil {
		return "", nil, err
	}
	pages, err := collect(os.DirFS("."), name, 0o644, manual...)
	if err != nil {
		return "", nil, err
	}
	if system == "windows" {
		data, err = packZip(append(files, pages...))
		return name + ".zip", data, err
	}
	data, err = packTar(append(files, pages...))
	return name + ".tar.gz", data, err
}

// collect reads the files below roots, in lexical order, to go into folder.
func collect(from fs.FS, folder string, mode fs.FileMode, roots ...string) (files []file, err error) {
	for _, root := range roots {
		err := fs.WalkDir(from, root, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := fs.ReadFile(from, path)
			files = append(files, file{folder + "/" + path, mode, data})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}
