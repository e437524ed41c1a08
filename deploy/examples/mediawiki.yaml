# A MediaWiki site. docs/applications.md has the steps on its side.
#
#   coldframe serve --config mediawiki.yaml

origin: 127.0.0.1:3000

# The addresses that MediaWiki purges from. Do not list a proxy in front of coldframe:
# every visitor would seem to come from there.
purge-allow: [10.0.0.0/8]

# MediaWiki sends Vary: Cookie, so every cookie that reached it would make a copy of its own.
# Visitors who are logged in, are editing or have just logged out skip the cache, and keep
# all their cookies. The names begin with that of the wiki's database.
ignore-cookies: "*"
bypass-cookies: ["*_session", "*Session", "*Token", "*LoggedOut", UseCDNCache, forceHTTPS]

compress: true

# The first route that matches applies. The paths fit a wiki at / and one at /w/.
routes:
  # Styles, scripts and uploads are the same for everyone, logged in or not.
  - paths: [/load.php, /resources/*, /skins/*, /images/*, /w/load.php, /w/resources/*, /w/skins/*, /w/images/*]
    bypass-cookies: []

  - paths: [/api.php, /rest.php/*, /img_auth.php/*, /w/api.php, /w/rest.php/*, /w/img_auth.php/*]
    pass: true
    origin-errors: pass

  # MediaWiki lets these views of a page be kept for an hour, but an edit does not purge them.
  - query: [curid, diff, oldid, redirect, uselang, useskin]
    pass: true

  # The s-maxage of a page is meant for this cache. No purge reaches a cache further out.
  - paths: "*"
    ignore-query: [utm_*, fbclid, gclid, msclkid]
    response-headers:
      set: {Cache-Control: "private, max-age=0, must-revalidate"}
