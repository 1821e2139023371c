// Package e2e tests the whole service from outside, over HTTP and on real databases.
package e2e
