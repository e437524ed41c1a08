# A shop's policy, for the benchmark. It does on each hit what such files
# commonly do: it cleans the URL, reads cookies, and rewrites the response's head.
vcl 4.1;

import std;

backend shop {
    .host = "127.0.0.1";
    .port = "8080";
    .probe = { .url = "/health"; .interval = 5s; .timeout = 2s; }
}

acl staff { "127.0.0.0"/8; }

sub vcl_recv {
    if (req.method == "BAN") {
        if (client.ip !~ staff) { return (synth(403)); }
        ban("obj.http.Tags ~ " + req.http.Tags);
        return (synth(200));
    }
    if (req.method != "GET" && req.method != "HEAD") { return (pass); }
    if (req.http.Authorization || req.url ~ "^/(cart|account|admin)(/|$)" || req.url ~ "/checkout") { return (pass); }

    if (req.url ~ "[?&](utm_[a-z]+|gclid|fbclid|msclkid|mc_[ce]id)=") {
        set req.url = regsuball(req.url, "(utm_[a-z]+|gclid|fbclid|msclkid|mc_[ce]id)=[^&]*&?", "");
    }
    set req.url = std.querysort(regsub(req.url, "[?&]+$", ""));

    std.collect(req.http.Cookie, "; ");
    if (req.url ~ "(?i)\.(css|js|png|jpe?g|webp|woff2)(\?|$)") { unset req.http.Cookie; }
    return (hash);
}

sub vcl_hash {
    if (req.http.Cookie ~ "currency=") {
        hash_data(regsub(req.http.Cookie, "^.*?currency=([^;]+).*$", "\1"));
    }
    if (req.http.X-Forwarded-Proto) { hash_data(req.http.X-Forwarded-Proto); }
}

sub vcl_hit {
    if (obj.ttl + 5m < 0s && std.healthy(req.backend_hint)) { return (pass); }
}

sub vcl_backend_response {
    set beresp.grace = 1d;
    if (beresp.http.Content-Type ~ "^text/") {
        set beresp.do_esi = true;
        set beresp.do_gzip = true;
    }
    if (beresp.ttl > 0s && !bereq.uncacheable) { unset beresp.http.Set-Cookie; }
}

sub vcl_deliver {
    if (obj.hits > 0) { set resp.http.X-Cache = "hit"; } else { set resp.http.X-Cache = "miss"; }
    if (resp.http.Content-Type ~ "html" && resp.http.Cache-Control !~ "private") {
        set resp.http.Cache-Control = "no-cache";
    }
    unset resp.http.Tags;
    unset resp.http.Server;
    unset resp.http.Via;
    unset resp.http.X-Varnish;
}
