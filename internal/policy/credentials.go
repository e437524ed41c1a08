package policy

// CredentialHeaders are request fields by which APIs and authenticating proxies say who is asking.
var CredentialHeaders = []string{
	"X-Api-Key", "Api-Key", "Apikey", "X-Api-Token", "X-Auth-Key", "X-Auth-Token", "X-Access-Token", "X-Authorization",
	"X-Session-Token", "X-Session-Id", "Private-Token", "Job-Token", "X-Vault-Token", "X-Goog-Api-Key", "X-Amz-Security-Token",
	"Ocp-Apim-Subscription-Key", "X-Functions-Key", "X-Hasura-Admin-Secret", "X-Parse-Session-Token", "X-Shopify-Access-Token",
	"Sw-Context-Token", "Cart-Token",
	// Authenticating proxies.
	"X-Forwarded-User", "X-Forwarded-Email", "X-Forwarded-Access-Token", "X-Forwarded-Authorization", "X-Forwarded-Client-Cert",
	"X-Auth-Request-User", "X-Auth-Request-Email", "X-Auth-Request-Access-Token", "Remote-User", "X-Remote-User", "X-Webauth-User",
	"X-Authentik-Username", "X-Pomerium-Jwt-Assertion", "Tailscale-User-Login", "Cf-Access-Jwt-Assertion",
	"X-Goog-Iap-Jwt-Assertion", "X-Amzn-Oidc-Data", "X-Amzn-Oidc-Identity", "X-Ms-Client-Principal",
	"Client-Cert", "X-Client-Cert", "X-Ssl-Client-Cert", "Ssl-Client-Cert",
}
