//go:build linux

package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

var shipped = flag.Bool("shipped", false, "cross-compile the release and run it, which takes minutes; the container and systemd need root")

const patience = 5 * time.Minute

// unpack builds the archive for a target, and returns the folder that it unpacks to.
func unpack(t *testing.T, target string) string {
	if !*shipped {
		t.Skip("needs -shipped")
	}
	dir := t.TempDir()
	t.Chdir("../..")
	name, data, err := (&command{Version: "v0.0.0"}).archive(t.Context(), target)
	must.Succeed(t, err)
	archive := filepath.Join(dir, name)
	must.Succeed(t, os.WriteFile(archive, data, 0o600))
	if strings.HasSuffix(name, ".zip") {
		run(t, outside.Tool(t, "unzip"), "-q", archive, "-d", dir)
	} else {
		run(t, outside.Tool(t, "tar"), "-xf", archive, "-C", dir)
	}
	return strings.TrimSuffix(strings.TrimSuffix(archive, ".zip"), ".tar.gz")
}

func run(t *testing.T, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), patience)
	defer cancel()
	// A file in place of a pipe, which wine's background processes would hold open.
	log := must.Get(os.Create(filepath.Join(t.TempDir(), "log")))
	defer log.Close()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	err := cmd.Run()
	out := string(must.Get(os.ReadFile(log.Name())))
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return out
}

// exercise takes a lab through its first start, a switch-on, Ctrl-C, compaction
// and a restart. mcx is the command line that runs mcx.
func exercise(t *testing.T, interrupt func(*os.Process) error, mcx ...string) {
	var keys []string
	for range 2 {
		log := must.Get(os.Create(filepath.Join(t.TempDir(), "log")))
		defer log.Close()
		printed := func() string { return string(must.Get(os.ReadFile(log.Name()))) }
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		lab := exec.CommandContext(ctx, mcx[0], slices.Concat(mcx[1:], []string{"lab", "--base-port", "0"})...)
		lab.Stdout, lab.Stderr = log, log
		must.Succeed(t, lab.Start())
		exited := make(chan error, 1)
		go func() { exited <- lab.Wait() }()
		for !strings.Contains(printed(), "Serving.") {
			select {
			case err := <-exited:
				t.Fatalf("the lab ended: %v\n%s", err, printed())
			case <-time.After(100 * time.Millisecond):
			}
		}
		_, key, _ := strings.Cut(run(t, slices.Concat(mcx, []string{"ue", "alice", "--protected", "--timeout", "2m"})...), "holds GMK ")
		key, _, _ = strings.Cut(key, " ")
		keys = append(keys, key)
		must.Succeed(t, interrupt(lab.Process))
		if err := <-exited; err != nil {
			t.Fatalf("after Ctrl-C: %v\n%s", err, printed())
		}
		run(t, slices.Concat(mcx, []string{"check", "--compact"})...)
	}
	if keys[0] == "" || keys[0] != keys[1] {
		t.Errorf("the group keys before and after the restart are %q", keys)
	}
}

func ctrlC(p *os.Process) error { return p.Signal(os.Interrupt) }

func TestShippedARM64UnderQEMU(t *testing.T) {
	dir := unpack(t, "linux/arm64")
	t.Chdir(t.TempDir())
	exercise(t, ctrlC, outside.Tool(t, "qemu-aarch64"), dir+"/mcx")
}

func TestShippedWindowsUnderWine(t *testing.T) {
	dir, wine := unpack(t, "windows/amd64"), outside.Tool(t, "wine")
	t.Setenv("WINEPREFIX", t.TempDir())
	t.Setenv("WINEDEBUG", "-all")
	t.Setenv("WINEDLLOVERRIDES", "mscoree,mshtml=") // or wine offers to download them
	t.Chdir(t.TempDir())
	t.Cleanup(func() { run(t, outside.Tool(t, "wineserver"), "--wait") })
	run(t, wine, "wineboot", "--init")

	// Go needs ProcessPrng, which wine has only since 8.15. This library forwards
	// it to the older call that does the same.
	library := os.Getenv("WINEPREFIX") + "/drive_c/windows/system32/bcryptprimitives.dll"
	if _, err := os.Stat(library); err != nil {
		must.Succeed(t, os.WriteFile("forward.def", []byte("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n"), 0o600))
		run(t, outside.Tool(t, "x86_64-w64-mingw32-ld"), "--shared", "--entry", "0", "-o", library, "forward.def")
	}
	// Wine 8 also refuses SIO_UDP_NETRESET, without which Go opens no UDP socket.
	// The instruction that loads that code is made to load SIO_UDP_CONNRESET.
	program := must.Get(os.ReadFile(dir + "/mcx.exe"))
	program = bytes.ReplaceAll(program, []byte("\xbb\x0f\x00\x00\x98"), []byte("\xbb\x0c\x00\x00\x98"))
	must.Succeed(t, os.WriteFile(dir+"/mcx.exe", program, 0o700))
	exercise(t, ctrlC, wine, dir+"/mcx.exe")
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		outside.Missing(t, "needs root")
	}
}

// The first stage would pull an image, so the release's binaries stand in for it.
func TestShippedContainersLastStage(t *testing.T) {
	dir, work := unpack(t, "linux/"+runtime.GOARCH), t.TempDir()
	needRoot(t)
	recipe := string(must.Get(os.ReadFile("deploy/Containerfile")))
	must.Succeed(t, os.WriteFile(work+"/Containerfile", []byte(recipe[strings.LastIndex(recipe, "\nFROM "):]), 0o600))
	t.Chdir(work)
	run(t, "mkdir", "-p", "build/out/bin", "build/out/lab", "build/etc/ssl/certs")
	run(t, "cp", "/etc/ssl/certs/ca-certificates.crt", "build/etc/ssl/certs")
	run(t, "cp", dir+"/mcx", dir+"/idms", dir+"/kms", dir+"/cms", dir+"/gms", "build/out/bin")

	t.Setenv("BUILDAH_ISOLATION", "chroot")
	buildah := func(args ...string) string {
		storage := []string{outside.Tool(t, "buildah"), "--root", work + "/root", "--runroot", work + "/run", "--storage-driver", "vfs"}
		return strings.TrimSpace(run(t, append(storage, args...)...))
	}
	buildah("build", "--pull-never", "--build-context", "build="+work+"/build", "--tag", "mcxcore", ".")
	root := buildah("mount", buildah("from", "--pull-never", "mcxcore"))
	setting := func(template string) []string {
		return strings.Fields(strings.Trim(buildah("inspect", "--type", "image", "--format", "{{.OCIv1.Config."+template+"}}", "mcxcore"), "[]"))
	}
	// Run it as a container runtime would: in the image, as its user, with its variables.
	exercise(t, ctrlC, slices.Concat([]string{"env", "-i"}, setting("Env"),
		[]string{outside.Tool(t, "chroot"), "--userspec", setting("User")[0], root}, setting("Entrypoint"))...)
}

func TestShippedUnitsUnderSystemd(t *testing.T) {
	dir, root := unpack(t, "linux/"+runtime.GOARCH), t.TempDir()
	needRoot(t)
	outside.Tool(t, "systemctl")
	must.Succeed(t, os.CopyFS(root+"/shipped", os.DirFS(dir)))
	must.Succeed(t, os.CopyFS(root+"/units", os.DirFS(dir+"/deploy/systemd")))
	must.Succeed(t, os.Chmod(root, 0o755))
	const target, logged = "[Unit]\nDefaultDependencies=no\n", "[Service]\nStandardOutput=append:/var/log/units\nStandardError=inherit\n"
	for name, content := range map[string]string{
		"etc/passwd":               "root:x:0:0::/root:/bin/sh\nmcxcore:x:999:999::/:/bin/false\n",
		"etc/group":                "root:x:0:\nmcxcore:x:999:\n",
		"etc/hosts":                "127.0.0.1 localhost\n",
		"units.sh":                 string(must.Get(os.ReadFile("deploy/release/testdata/units.sh"))),
		"units/sysinit.target":     target,
		"units/basic.target":       target,
		"units/service.d/log.conf": logged,
		"units/test.service":       target + "SuccessAction=exit-force\nFailureAction=exit-force\n[Service]\nExecStart=/bin/sh /units.sh\n",
	} {
		must.Succeed(t, os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o755))
		must.Succeed(t, os.WriteFile(filepath.Join(root, name), []byte(content), 0o644))
	}

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	boot := exec.CommandContext(ctx, outside.Tool(t, "unshare"), "--mount", "--pid", "--net", "--uts", "--ipc", "--cgroup", "--kill-child",
		"sh", "deploy/release/testdata/boot.sh", root)
	boot.SysProcAttr = &syscall.SysProcAttr{UseCgroupFD: true, CgroupFD: int(newCgroup(t).Fd())}
	out, err := boot.CombinedOutput()
	log, _ := os.ReadFile(root + "/var/log/units")
	if err != nil || !strings.HasSuffix(string(log), "\nthe units work\n") {
		t.Errorf("%v\n%s%s", err, out, log)
	}
}

// newCgroup returns a control group below this process's own, for systemd to manage.
func newCgroup(t *testing.T) *os.File {
	mount := "/sys/fs/cgroup/unified"
	if _, err := os.Stat(mount); err != nil {
		mount = filepath.Dir(mount)
	}
	_, own, _ := strings.Cut(string(must.Get(os.ReadFile("/proc/self/cgroup"))), "0::")
	path := filepath.Join(mount, strings.TrimSpace(own), fmt.Sprint("mcxcore-test-", os.Getpid()))
	if err := os.Mkdir(path, 0o755); err != nil {
		outside.Missing(t, err.Error())
	}
	group := must.Get(os.Open(path))
	t.Cleanup(func() {
		group.Close()
		var groups []string
		must.Succeed(t, filepath.WalkDir(path, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				groups = append(groups, name)
			}
			return err
		}))
		for _, name := range slices.Backward(groups) {
			must.Succeed(t, os.Remove(name))
		}
	})
	return group
}
