// Package methodmap is scopegate's policy: who a caller is, and what becomes of
// each request, response and event. It does no I/O.
//
// To audit it, read methods.go and events.go, which hold one row per method and
// event, and then [Caller.Decide] and [Caller.Event], which apply them. What a
// row does not allow a confined caller is refused.
package methodmap
