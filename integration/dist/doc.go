// Package dist tries what .ci/release has built, in the ways that a user gets
// it. Its tests install a package and build an image, so they need Debian and
// root, and run only when they are given a gateway:
//
//	.ci/release
//	go test ./integration/dist -count=1 -release 2026.5.3
package dist
