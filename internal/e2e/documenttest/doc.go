// Package documenttest tests the assembled CMS and GMS from outside, with
// generated requests and with large inputs.
package documenttest
