import { ConfigProvider, Effect, expect, it, Redacted } from "#test/effect"
import { SessionStore } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { secret } from "../support/engines.js"

const settingsFrom = (env, options = {}) =>
  Effect.map(SessionStore.SessionStore, ({ settings }) => settings).pipe(
    Effect.provide(StoreUrl.layer(options)),
    Effect.provide(
      ConfigProvider.layer(ConfigProvider.fromEnvRecord({ SESSION_ENGINE: "cookie:", SESSION_SECRET: secret, ...env }))
    )
  )

it.effect.each([
  [
    {},
    {
      cookie: { name: "__Host-sessionid", secure: true, httpOnly: true, sameSite: "lax", path: "/" },
      expiry: { age: 1_209_600_000 }
    }
  ],
  [{ SESSION_COOKIE_SECURE: "False" }, { cookie: { name: "sessionid", secure: false } }],
  [{ SESSION_COOKIE_DOMAIN: ".example.com" }, { cookie: { name: "sessionid", domain: ".example.com" } }],
  [{ SESSION_COOKIE_DOMAIN: "None" }, { cookie: { name: "__Host-sessionid", domain: undefined } }],
  [
    { SESSION_SAVE_EVERY_REQUEST: "True", SESSION_EXPIRE_AT_BROWSER_CLOSE: "1" },
    { expiry: { saveEveryRequest: true, atBrowserClose: true } }
  ],
  [{ SESSION_COOKIE_SAMESITE: " STRICT " }, { cookie: { sameSite: "strict" } }],
  [{ SESSION_COOKIE_SAMESITE: "None" }, { cookie: { sameSite: "none" } }],
  [{ SESSION_COOKIE_SAMESITE: "False" }, { cookie: { sameSite: undefined } }],
  [
    { SESSION_COOKIE_SAMESITE: "", SESSION_COOKIE_AGE: " " },
    { cookie: { sameSite: "lax" }, expiry: { age: 1_209_600_000 } }
  ],
  [{ SESSION_COOKIE_AGE: "1209600" }, { expiry: { age: 1_209_600_000 } }],
  [{ SESSION_COOKIE_AGE: "14 Days" }, { expiry: { age: 1_209_600_000 } }],
  [{ SESSION_NAMESPACE: "shop" }, { cookie: { name: "__Host-sessionid-shop" } }],
  [{ SESSION_ENGINE: "django+cookie:", SESSION_SECRET: "short" }, { cookie: { name: "sessionid", secure: false } }]
])("understands %j", ([env, expected]) =>
  Effect.map(settingsFrom(env), (settings) => expect(settings).toMatchObject(expected))
)

it.effect("an option wins over Config, and fallbacks are trimmed", () =>
  Effect.map(
    settingsFrom(
      { SESSION_COOKIE_AGE: "bad", SESSION_SECRET_FALLBACKS: ` ${"a".repeat(32)} , ${"b".repeat(32)},, ` },
      { expiry: { age: 60 } }
    ),
    (settings) => {
      expect(settings.expiry.age).toBe(60_000)
      expect(settings.secrets.map(Redacted.value)).toEqual(expect.arrayContaining(["a".repeat(32), "b".repeat(32)]))
    }
  )
)

it.effect.each([
  [{ SESSION_SECRET: "" }, /SESSION_SECRET\) is not set.*effect-session secret/],
  [{ SESSION_SECRET: "hunter2" }, /^secret \(SESSION_SECRET\) must be text of 32 characters or more(?!.*hunter2)/],
  [{ SESSION_COOKIE_AGE: "a fortnight" }, /SESSION_COOKIE_AGE.*"a fortnight".*"14 days"/],
  [{ SESSION_COOKIE_AGE: "0" }, /SESSION_COOKIE_AGE/],
  [{ SESSION_COOKIE_AGE: "1,209,600" }, /SESSION_COOKIE_AGE/],
  [{ SESSION_COOKIE_SECURE: "maybe" }, /SESSION_COOKIE_SECURE.*true or false/],
  [{ SESSION_COOKIE_SAMESITE: "constructor" }, /SESSION_COOKIE_SAMESITE/],
  [{ SESSION_MAX_SIZE: "-1" }, /SESSION_MAX_SIZE/],
  [{ SESSION_SERIALIZER: "pickle" }, /SESSION_SERIALIZER.*json or rich/],
  // What a browser would drop.
  [{ SESSION_COOKIE_SAMESITE: "None", SESSION_COOKIE_SECURE: "0" }, /SESSION_COOKIE_SECURE.*SameSite=None/],
  [{ SESSION_COOKIE_PARTITIONED: "1", SESSION_COOKIE_SECURE: "0" }, /SESSION_COOKIE_SECURE.*Partitioned/],
  [{ SESSION_COOKIE_NAME: "__Secure-id", SESSION_COOKIE_SECURE: "0" }, /SESSION_COOKIE_SECURE.*__Secure-id/],
  [{ SESSION_COOKIE_NAME: "__Host-id", SESSION_COOKIE_PATH: "/app" }, /SESSION_COOKIE_NAME.*no domain/],
  // Nothing can be injected into a header.
  [{ SESSION_COOKIE_NAME: "a\r\nX-Evil: 1" }, /SESSION_COOKIE_NAME/],
  [{ SESSION_COOKIE_PATH: "/; Domain=evil.example" }, /SESSION_COOKIE_PATH/],
  [{ SESSION_COOKIE_DOMAIN: "example.com; Path=/" }, /SESSION_COOKIE_DOMAIN/],
  [{ SESSION_NAMESPACE: "a=b" }, /SESSION_NAMESPACE/],
  [{ SESSION_ENGINE: "mongo://user:hunter2@localhost" }, /^url \(SESSION_ENGINE\) starts with "mongo"(?!.*hunter2)/],
  [{ SESSION_ENGINE: "" }, /SESSION_ENGINE\) is not set/],
  [{ SESSION_CACHE: "memory:" }, /SESSION_CACHE.*SQL engine/],
  [{ SESSION_ENGINE: "django+cookie:", USE_TZ: "False", TIME_ZONE: "Mars/Olympus" }, /TIME_ZONE/]
])("refuses %j at start-up", ([env, message]) =>
  Effect.map(Effect.flip(settingsFrom(env)), (error) => {
    expect([error._tag, error.message]).toEqual(["SessionConfigError", expect.stringMatching(message)])
  })
)
