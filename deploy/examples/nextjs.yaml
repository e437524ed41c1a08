# A Next.js application, run with `next start`. docs/applications.md has the steps on its side.
#
#   coldframe serve --config nextjs.yaml

origin: 127.0.0.1:3000

# The addresses that your application purges from. Do not list a proxy in front of coldframe:
# every visitor would seem to come from there.
purge-allow: [10.0.0.0/8]

# Prerendered pages say s-maxage, which means that they are the same for everyone. If middleware
# shows another page to users with some cookie, name it here. Those of Auth.js, Better Auth,
# Auth0, Supabase and draft mode are in the default list already.
bypass-cookies: [session]

response-headers:
  remove: [X-Powered-By]

# Leave _rsc in the key: it separates the data for a navigation from the page itself.
# A purge of the page reaches both.
routes:
  # These have a hash in their names, and are the same for everyone, logged in or not.
  - paths: /_next/static/*
    bypass-cookies: []
    ignore-cookies: "*"

  # Clients of an API want its own errors, and not the error page.
  - paths: /api/*
    pass: true
    origin-errors: pass
