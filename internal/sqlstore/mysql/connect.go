package mysql

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/go-sql-driver/mysql"

	"gsmauth/internal/dsn"
)

// Connector takes only listed options: the driver has others that would let whoever
// writes a registry row read this machine's files.
func (mySQL) Connector(t dsn.Target) (driver.Connector, error) {
	config := mysql.NewConfig()
	config.Net, config.Addr = "tcp", net.JoinHostPort(cmp.Or(t.Host, "localhost"), strconv.Itoa(cmp.Or(t.Port, 3306)))
	config.User, config.Passwd, config.DBName = t.User, string(t.Password), t.Database
	config.TLSConfig = "preferred"
	config.ParseTime, config.ClientFoundRows = true, true
	config.Params = map[string]string{"time_zone": "'+00:00'"}
	config.Logger = &mysql.NopLogger{}
	for name, secret := range t.Options {
		switch value := string(secret); name {
		case "tls":
			if !slices.Contains([]string{"true", "false", "skip-verify", "preferred"}, value) {
				return nil, errors.New("option tls must be true, false, skip-verify or preferred")
			}
			config.TLSConfig = value
		case "socket":
			config.Net, config.Addr = "unix", value
		case "parseTime", "charset", "loc", "timeout": // common in Go programs' URLs, and settled here
		default:
			return nil, fmt.Errorf("unknown option %q: MySQL takes tls and socket", name)
		}
	}
	return mysql.NewConnector(config)
}
