// Package applications tests the service on other applications' tables: through detect, in each kind of tenancy.
package applications
