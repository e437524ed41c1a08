# A shop's policy, with about as much work on a hit as those that shop systems publish.
vcl 4.1;

import toy;

backend shop { .host = "127.0.0.1"; .port = "8080"; }

acl staff { "127.0.0.1"; "10.0.0.0"/8; }

sub vcl_recv {
	if (req.restarts > 0) { set req.hash_always_miss = true; }
	if (req.method == "PURGE") {
		if (client.ip !~ staff) { return (synth(403)); }
		ban("obj.http.Tags ~ " + req.http.Tags);
		return (synth(200));
	}
	if (req.method != "GET" && req.method != "HEAD") { return (pass); }
	if (req.url ~ "/account" || req.url ~ "/basket" || req.url ~ "^/(status|ping)\.php$") { return (pass); }
	set req.url = regsub(req.url, "^https?://[^/]+", "");
	set req.http.Client = client.ip + " via " + server.identity;
	toy.collect(req.http.Cookie);
	if (req.url ~ "\.(png|jpe?g|webp|woff2|zip)$") {
		unset req.http.Accept-Encoding;
	} else if (req.http.Accept-Encoding ~ "gzip") {
		set req.http.Accept-Encoding = "gzip";
	}
	if (req.url ~ "[?&](utm_[a-z]+|gclid|fbclid)=") {
		set req.url = regsuball(req.url, "(utm_[a-z]+|gclid|fbclid)=[^&]*&?", "");
	}
	if (req.url ~ "^/(assets|images)/" || req.url ~ "/api" && req.http.Authorization ~ "^Bearer") { return (pass); }
	return (hash);
}

sub vcl_hash {
	if (req.http.Cookie ~ "segment=") { hash_data(regsub(req.http.Cookie, "^.*?segment=([^;]+).*$", "\1")); }
	if (req.http.X-Forwarded-Proto) { hash_data(req.http.X-Forwarded-Proto); }
	if (req.url ~ "/api") { hash_data(req.http.Currency); }
}

sub vcl_hit {
	if (obj.ttl < 0s && obj.ttl + 5m < 0s && toy.healthy(req.backend_hint)) { return (restart); }
}

sub vcl_deliver {
	if (obj.hits > 0) { set resp.http.Cache = "hit " + obj.hits; } else { set resp.http.Cache = "miss"; }
	if (resp.http.Cache-Control !~ "private" && req.url !~ "^/(assets|images)/") {
		set resp.http.Cache-Control = "no-store";
		set resp.http.Pragma = "no-cache";
		set resp.http.Expires = "0";
	}
	unset resp.http.Age;
	unset resp.http.Debug;
	unset resp.http.Link;
	unset resp.http.Server;
	unset resp.http.Tags;
	unset resp.http.Via;
	unset resp.http.X-Powered-By;
}
