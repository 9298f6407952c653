package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
)

// A Plan says where a lab is to be. What is left zero is the default in a new
// folder, and stays as it is in an existing one.
type Plan struct {
	Dir    string
	Domain string
	Site   config.Site
	// FreePorts has a new lab pick free ports, which it then keeps.
	FreePorts bool
	// Store is a PostgreSQL URL.
	Store string
	// Configure adjusts the settings before they are written.
	Configure func(*config.Config)
}

// Init prepares the folder for the sample roster and four separate services,
// and starts nothing. It renews the certificates of an existing folder.
func Init(ctx context.Context, plan Plan) (*config.Config, error) {
	lock, err := labdir.Lock(plan.Dir)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	cfg, err := plan.prepare(ctx, false)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(writeSample(cfg), listIMS(plan.Dir)); err != nil {
		return nil, err
	}
	return cfg, labdir.WriteEndpoints(cfg)
}

// listIMS writes the stand-ins' client into an older mcx.yaml, from which a
// separate IdMS learns of it.
func listIMS(dir string) error {
	cfg, err := config.Read(filepath.Join(dir, labdir.ConfigFile))
	if err != nil || cfg.IMS.Off || labdir.ListsIMS(cfg) {
		return err
	}
	if err := labdir.AddIMS(cfg); err != nil {
		return err
	}
	return labdir.WriteConfig(cfg)
}

// prepare brings the folder into line with the plan, and returns the settings
// to run with. With tryPorts, a new folder is written only if its ports are free.
func (p Plan) prepare(ctx context.Context, tryPorts bool) (*config.Config, error) {
	if err := p.Site.Check(); err != nil {
		return nil, err
	}
	path := filepath.Join(p.Dir, labdir.ConfigFile)
	cfg, err := config.Read(path)
	if errors.Is(err, os.ErrNotExist) {
		err = p.create(ctx, tryPorts)
	} else if err == nil {
		err = p.update(cfg)
	}
	if err != nil {
		return nil, err
	}
	// Loading adds the environment, which must not get into the file.
	cfg, err = config.Load(path)
	if err != nil {
		return nil, err
	}
	if labdir.LastEndpoints(cfg).SignallingProtection != cfg.SignallingProtection {
		if err := labdir.WriteFile(cfg.Path(reprotectMark), nil, labdir.Private); err != nil {
			return nil, err
		}
	}
	if err := addIMS(cfg); err != nil {
		return nil, err
	}
	return cfg, labdir.IssueCertificates(cfg)
}

func (p Plan) create(ctx context.Context, tryPorts bool) error {
	cfg := config.Default(cmp.Or(p.Domain, config.DefaultDomain), config.DefaultSite())
	cfg.Dir, cfg.Store = p.Dir, p.Store
	cfg.Place(p.Site)
	var err error
	if p.FreePorts {
		err = pickPorts(ctx, cfg)
	} else if tryPorts {
		err = checkPorts(ctx, cfg, essentialListeners())
	}
	if err != nil {
		return err
	}
	if p.Configure != nil {
		p.Configure(cfg)
	}
	if err := cfg.Check(); err != nil {
		return err
	}
	if err := labdir.CreateSecrets(cfg); err != nil {
		return err
	}
	return labdir.WriteConfig(cfg)
}

// pickPorts finds a free run of ports. A lab keeps them across restarts, so they
// lie below the range that systems hand out to other sockets meanwhile.
func pickPorts(ctx context.Context, cfg *config.Config) (err error) {
	const lowest, runs, runLength, attempts = 10000, 1100, 20, 50
	for range attempts {
		cfg.Place(config.Site{BasePort: lowest + runLength*rand.N(runs)})
		if err = checkPorts(ctx, cfg, config.ServerNames()); err == nil {
			break
		}
	}
	return err
}

func checkPorts(ctx context.Context, cfg *config.Config, names []string) error {
	bound, err := listenAll(ctx, cfg, names)
	bound.close()
	return err
}

// update moves an existing lab. Its domain is in every document and key, and
// its state is in its store, so neither of those can change.
func (p Plan) update(cfg *config.Config) error {
	if p.Domain != "" && p.Domain != cfg.Domain {
		return fmt.Errorf("the lab in %s has the domain %s; for %s, give another folder with --dir", p.Dir, cfg.Domain, p.Domain)
	}
	if p.Store != "" && p.Store != cfg.Store {
		return fmt.Errorf("the lab in %s has another store; move it with mcx backup and mcx restore, or change store in mcx.yaml", p.Dir)
	}
	before := cfg.Endpoints()
	if p.Site != (config.Site{}) {
		cfg.Place(p.Site)
	}
	if p.Configure != nil {
		p.Configure(cfg)
	}
	cfg.MatchSchemes()
	moved := cfg.Endpoints() != before
	if moved {
		if err := labdir.WriteFile(cfg.Path(labdir.MovedMark), nil, labdir.Private); err != nil {
			return err
		}
	}
	if moved || p.Configure != nil {
		return labdir.WriteConfig(cfg)
	}
	return nil
}

// listeners are the sockets of a lab, by section.
type listeners map[string]*service.Listeners

// essentialListeners are the sections without whose ports a lab does not start.
func essentialListeners() []string {
	return slices.DeleteFunc(config.ServerNames(), func(name string) bool { return name == imsName })
}

func listenAll(ctx context.Context, cfg *config.Config, names []string) (listeners, error) {
	all := listeners{}
	for _, name := range names {
		l, err := service.Listen(ctx, cfg, name)
		if err != nil {
			all.close()
			if taken, ok := errors.AsType[*service.PortInUseError](err); ok {
				err = fmt.Errorf("%s is already in use; stop the program that holds it, or choose other ports with --base-port N", taken.Address)
			}
			return nil, err
		}
		all[name] = l
	}
	return all, nil
}

func (all listeners) close() {
	for _, l := range all {
		l.Close()
	}
}
