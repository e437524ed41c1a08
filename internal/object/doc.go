// Package object holds the words that every other package shares: Key, Request,
// Header, Copy, Lifetime and Response. It imports nothing of ours.
package object
