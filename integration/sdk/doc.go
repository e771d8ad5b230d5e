// Package sdk tests the OpenAI endpoints with OpenAI's own Go client. A module of
// its own keeps that client out of the product's.
//
//	go -C integration/sdk test .                     on the stand-in
//	go -C integration/sdk test . -release 2026.9.6   on a real gateway, and beside its own endpoints
package sdk
