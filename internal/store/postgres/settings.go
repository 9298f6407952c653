package postgres

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// connectTimeout is how long one server may take to accept a connection
	// before the next is tried, unless the URL sets connect_timeout.
	connectTimeout = 3 * time.Second

	// These are the sizes of the pool unless the URL sets pool_max_conns. One
	// more connection listens. Four services then fit PgBouncer's default pool of
	// 20, and three replicas of each fit PostgreSQL's default limit of 100.
	directConnections = 5
	poolerConnections = 3
)

// sessionSettings are made on every connection of the pool.
//
// The server drops a replica that vanishes after 25 s, where the system's
// default is two hours. Every statement here reads by the primary key, so one
// plan serves for all, however small the table was when it was made.
const sessionSettings = `
	SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
	SET tcp_user_timeout = '25s';
	SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET jit = off;
	SET default_transaction_isolation = 'read committed';
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

// settings are what a store's URL says.
type settings struct {
	servers []*pgxpool.Config // one for each host, in the URL's order
	sized   bool              // the URL sets pool_max_conns
}

func (s settings) database() string { return s.servers[0].ConnConfig.Database }

func parseURL(url, service string) (settings, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return settings{}, explainURL(err)
	}
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	conn.RuntimeParams["application_name"] = "mcxcore " + service
	conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	return settings{servers: splitHosts(config), sized: strings.Contains(url, "pool_max_conns")}, nil
}

// splitHosts returns a configuration for each host. With sslmode=prefer, pgx
// lists a host twice in a row: with TLS and without.
func splitHosts(config *pgxpool.Config) []*pgxpool.Config {
	last := config.Copy()
	last.ConnConfig.Fallbacks = nil
	servers := []*pgxpool.Config{last}
	for _, f := range config.ConnConfig.Fallbacks {
		if f.Host == last.ConnConfig.Host && f.Port == last.ConnConfig.Port {
			last.ConnConfig.Fallbacks = append(last.ConnConfig.Fallbacks, f)
			continue
		}
		last = config.Copy()
		conn := last.ConnConfig
		conn.Host, conn.Port, conn.TLSConfig, conn.Fallbacks = f.Host, f.Port, f.TLSConfig, nil
		servers = append(servers, last)
	}
	return servers
}

// explainURL says what is wrong with a URL without repeating it. The message of
// pgx repeats it, and masks only a well-formed password.
func explainURL(err error) error {
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("the store's URL or a PG variable names a file (sslrootcert, sslcert, sslkey or servicefile) that cannot be read: %w", file)
	}
	if parse, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
		parse.ConnString = ""
		_, reason, _ := strings.Cut(parse.Error(), ": ")
		if !strings.HasPrefix(reason, "failed to parse as") && !strings.HasPrefix(reason, "invalid port") {
			return fmt.Errorf("an option in the store's URL or a PG variable is wrong: %s", reason)
		}
	}
	return errors.New("the store's URL is not of the form postgres://user:password@host:port/database")
}
