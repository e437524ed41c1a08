package main

import (
	"slices"

	"golang.org/x/net/http2/hpack"
)

// browserFields are what Chrome sends for a part of a page, to a site that uses analytics. It sends each cookie as a field of its own.
var browserFields = []hpack.HeaderField{
	{Name: "sec-ch-ua-platform", Value: `"Windows"`},
	{Name: "user-agent", Value: "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"},
	{Name: "sec-ch-ua", Value: `"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"`},
	{Name: "sec-ch-ua-mobile", Value: "?0"},
	{Name: "accept", Value: "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8"},
	{Name: "sec-fetch-site", Value: "same-origin"},
	{Name: "sec-fetch-mode", Value: "no-cors"},
	{Name: "sec-fetch-dest", Value: "image"},
	{Name: "referer", Value: "https://" + siteHost + "/catalog/shoes/running?page=2"},
	{Name: "accept-encoding", Value: "gzip, deflate, br, zstd"},
	{Name: "accept-language", Value: "en-GB,en-US;q=0.9,en;q=0.8"},
	{Name: "priority", Value: "u=2, i"},
	{Name: "cookie", Value: "_ga=GA1.1.1402938475.1700000000"},
	{Name: "cookie", Value: "_ga_4K7QX2M9ZP=GS2.1.s1700003600$o3$g1$t1700003725$j60$l0$h0"},
	{Name: "cookie", Value: "_gcl_au=1.1.583920174.1700000000"},
	{Name: "cookie", Value: "_fbp=fb.1.1700000000123.918273645546372819"},
}

var loggedInFields = append(slices.Clone(browserFields), hpack.HeaderField{Name: "cookie", Value: unknownCookie + "=" + sessionID})
