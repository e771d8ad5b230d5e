// Package deploy tests what is under deploy/ without a cluster or a container
// engine. It renders the manifests as kubectl and Compose would, checks what the
// parts must agree on, and runs the real binary as they set it up.
//
// It is a module of its own, to keep Kubernetes out of scopegate's go.mod. Run it
// with -count=1: Go's test cache does not see the files outside a module.
package deploy
