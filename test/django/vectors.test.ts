import {
  BigDecimal,
  DateTime,
  describe,
  Duration,
  Effect,
  expect,
  HttpServerResponse,
  it,
  Layer,
  Option,
  Redacted,
  Schema,
  SqlClient,
  TestClock
} from "#test/effect"
import { Auth, CurrentSession, Session, SessionStore } from "effect-session"
import * as Django from "effect-session/Django"
import { readdirSync, readFileSync, statSync } from "node:fs"
import { join } from "node:path"
import { inflateSync } from "node:zlib"
import { authHash } from "../../src/auth/authHash.js"
import { saltedHmac, toBase62 } from "../../src/format/signing.js"
import { fromData } from "../../src/session/state.js"
import { same } from "../../src/session/value.js"
import { cacheFormat } from "../../src/django/formats.js"
import { readPickle } from "../../src/django/python/pickleReader.js"
import { cookieValues } from "../../src/http/cookieHeader.js"
import { Store } from "../../src/store/service.js"
import { request } from "../../src/testing/conformance/harness.js"
import { has, scratch, urls } from "../support/engines.js"
import { parseCookie, site } from "../support/http.js"
import { redisCli } from "../support/servers.js"
import { clientAt } from "../support/sql.js"

const vectors = has.vectors ? JSON.parse(readFileSync(process.env.DJANGO_VECTORS, "utf8")) : { meta: {} }
const { meta } = vectors
const now = meta.now * 1000
const covered = new Set(["meta"])

/** Runs every vector of a section; with `latest`, only those that the newest Django produced. */
const section = (name, run, { latest = true, skip = false } = {}) => {
  covered.add(name)
  describe.skipIf(!has.vectors || skip)(name, () => {
    for (const vector of vectors[name] ?? [{ name, django: ["6.2-dev"] }]) {
      if (latest && !vector.django.includes("6.2-dev")) continue
      it.effect(`${vector.name} (${vector.django.at(-1)})`, () =>
        Effect.andThen(
          TestClock.setTime((vector.now ?? meta.now) * 1000),
          Effect.gen(() => run(vector))
        )
      )
    }
  })
}

const tags = {
  $dict: (pairs) =>
    (pairs.every(([key]) => typeof key === "string") ? Object.fromEntries : (all) => new Map(all))(
      pairs.map((pair) => pair.map(value))
    ),
  $ordereddict: (pairs) => tags.$dict(pairs),
  $int: BigInt,
  $float: (text) => Number(text.replace("inf", "Infinity")),
  $tuple: (items) => items.map(value),
  $set: (items) => new Set(items),
  $frozenset: (items) => new Set(items),
  $bytes: (hex) => new Uint8Array(Buffer.from(hex, "hex")),
  $bytearray: (hex) => tags.$bytes(hex),
  $datetime: (text) => new Date(/[+-]\d\d:\d\d$/.test(text) ? text : `${text}Z`),
  $decimal: BigDecimal.fromStringUnsafe,
  $timedelta: ([days, seconds]) =>
    days < 0 ? expect.objectContaining({ toJSON: expect.any(Function) }) : Duration.seconds(days * 86_400 + seconds),
  ...Object.fromEntries(["$date", "$time", "$uuid", "$safestring"].map((tag) => [tag, String]))
}
const value = (tagged) => {
  if (Array.isArray(tagged)) return tagged.map(value)
  const tag = tagged !== null && typeof tagged === "object" && Object.keys(tagged).find((key) => key in tags)
  return tag ? tags[tag](tagged[tag]) : tagged
}
// `toEqual` reads `constructor`, which one vector overwrites.
const expectSame = (actual, expected) => same(actual, expected) || expect(actual).toStrictEqual(expected)

const base = { secret: meta.secret, version: "5.2", timeZone: meta.time_zone, expiry: { age: meta.cookie_age } }
const files = (options) => Django.layerFile({ ...base, directory: scratch(), ...options })
const cookies = (options) => Django.layerSignedCookies({ ...base, ...options })
const formatOf = (layer) =>
  Effect.provide(
    Effect.map(Store, ({ records }) => records.format),
    layer
  )
const payload = (text) =>
  ((bytes) => (text[0] === "." ? inflateSync(bytes) : bytes))(Buffer.from(text.split(":")[0], "base64url")).toString()

section("base62", function* ({ seconds, text }) {
  expect(yield* Effect.sync(() => toBase62(seconds))).toBe(text)
})

for (const [name, layer] of [
  ["session_data", files],
  ["signed_cookie", cookies]
]) {
  section(name, function* ({ compressed, decoded, encoded, json }) {
    const format = yield* formatOf(layer())
    const { data } = format.decode(encoded)
    const { _session_expiry: instant } = value(decoded)
    expectSame(data, {
      ...value(decoded),
      ...(typeof instant === "string" && { _session_expiry: new Date(instant).toISOString() })
    })
    const rewritten = format.encode(data, now, encoded)
    expect(payload(rewritten)).toBe(json)
    if (!compressed && rewritten[0] !== ".") expect(rewritten).toBe(encoded)
    expect(payload(format.encode({ ...data, added: 1 }, now, encoded))).toBe(
      `${json.slice(0, -1)}${json === "{}" ? "" : ","}"added":1}`
    )
  })
}

section("subclass_salt", function* ({ encoded, name, value: tagged }) {
  expect((yield* formatOf(files({ storeClass: name }))).encode(value(tagged), now)).toBe(encoded)
})

section("session_data_read", function* ({ decoded, encoded }) {
  // Django goes on to crash on signed text that is not a dict; here it is an empty session.
  expectSame(yield* Effect.provide(SessionStore.decode(encoded), files()), decoded?.$dict ? value(decoded) : {})
})

section("signed_cookie_age", function* ({ decoded, encoded, name }) {
  // Departure: a custom expiry is enforced.
  const live = decoded.$dict.length > 0 && !/^(short_custom_expiry|past_instant)_ignored$/.test(name)
  expect(yield* Effect.provide(SessionStore.exists(encoded), cookies())).toBe(live)
})

section("fallback_keys", function* ({ decoded, encoded, engine, fallbacks, rewritten }) {
  const format = yield* formatOf((engine === "db" ? files : cookies)({ secretFallbacks: fallbacks }))
  const data = format.decode(encoded)?.data
  expect([data ?? {}, data && format.encode(data, now)]).toEqual([value(decoded), rewritten ?? undefined])
})

section(
  "legacy",
  function* ({ decoded, encoded, format }) {
    const decode = (legacy) =>
      Effect.provide(SessionStore.decode(encoded), (format === "sha1_cookie" ? cookies : files)({ legacy }))
    expect([yield* decode(true), yield* decode(false)]).toEqual([value(decoded), {}])
  },
  { latest: false }
)

section(
  "pickle",
  function* ({ hex, name, value: tagged }) {
    const format = yield* Effect.sync(() => cacheFormat({ readsInstants: true }, { limits: { size: 1e6 } }))
    for (const bytes of Object.values(hex).map((text) => Buffer.from(text, "hex"))) {
      const { data } = format.decode(bytes.toString("latin1"))
      const special = {
        non_string_keys: () => ({}),
        expiry_as_datetime: () => ({ _session_expiry: value(tagged)._session_expiry.toISOString() })
      }
      expectSame(data, special[name]?.() ?? value(tagged))
      const { entries } = readPickle(
        Buffer.from(format.encode({ ...data, added: 1 }, now, bytes.toString("latin1")), "latin1")
      )
      expect(entries.filter(([key]) => key.value !== "added")).toEqual(readPickle(bytes).entries)
    }
  },
  { latest: false }
)

section(
  "cache_key",
  function* ({ cache_key, engine, key_prefix, session_key, version }) {
    const options = { redis: { url: urls.redis }, keyPrefix: key_prefix, keyVersion: version, ...base }
    const layer =
      engine === "cache" ? Django.layerCache(options) : Layer.provide(Django.layerCachedDb(options), yield* database)
    const redis = (...args) => Effect.promise(() => redisCli(new URL(urls.redis).port, ...args))
    yield* redis("SET", cache_key, "entry")
    yield* Effect.provide(SessionStore.delete(session_key), layer)
    expect(yield* redis("EXISTS", cache_key)).toBe("0")
  },
  { skip: !has.redis || !has.sqlite }
)

/** Reads ISO text, which is a zone's wall time if it has no offset. */
const instantOf = (text, timeZone) =>
  /[+-]\d\d:\d\d$/.test(text)
    ? Date.parse(text)
    : DateTime.toEpochMillis(DateTime.makeZonedUnsafe(Date.parse(`${text}Z`), { timeZone, adjustForTimeZone: true }))

section("expiry", function* ({ age, at_browser_close, date, name, stored, use_tz }) {
  const format = yield* formatOf(files({ useTz: use_tz }))
  // Signed by hand, so that the text reaches the reader in Django's own spelling.
  const signed = `${Buffer.from(JSON.stringify({ _session_expiry: value(stored) })).toString("base64url")}:0`
  const mac = saltedHmac("django.contrib.sessions.SessionStoresigner", Redacted.make(meta.secret), "base64url")
  const session = fromData(format.decode(`${signed}:${mac(signed)}`).data)
  const policy = { age: meta.cookie_age * 1000, atBrowserClose: false }
  const at = DateTime.toEpochMillis(Session.expiryDate(session, policy, { modification: DateTime.makeUnsafe(now) }))
  expect(Session.expiresAtBrowserClose(session, policy)).toBe(at_browser_close)
  // Where Django raises, the session still has a deadline here.
  if (name.startsWith("not_a_date")) expect(at).toBe(now + policy.age)
  else expect(at).toBe(instantOf(date, use_tz ? "UTC" : meta.time_zone))
  if (typeof age === "number") expect(Math.floor((at - now) / 1000)).toBe(age)
})

const database = Effect.gen(function* () {
  const client = yield* Layer.build(clientAt("sqlite::memory:"))
  const sql = yield* Effect.provide(SqlClient.SqlClient, client)
  yield* sql`CREATE TABLE django_session (session_key varchar(40) NOT NULL PRIMARY KEY, session_data text NOT NULL, expire_date datetime NOT NULL)`
  return Layer.succeedContext(client)
})
const rows = Effect.flatMap(SqlClient.SqlClient, (sql) => sql`SELECT * FROM django_session`)

section(
  "sqlite_row",
  function* ({ expire_date, session_data, use_tz, value: tagged }) {
    const layer = Layer.provideMerge(Django.layerDb({ ...base, useTz: use_tz }), yield* database)
    const [{ key }, found] = yield* Effect.provide(Effect.all([SessionStore.create(value(tagged)), rows]), layer)
    expect(found).toEqual([{ session_key: Redacted.value(key), session_data, expire_date }])
  },
  { skip: !has.sqlite }
)

section("file", function* ({ content, cookie_name, file_name, mode, session_key, value: tagged }) {
  const directory = scratch()
  const { key } = yield* Effect.provide(
    SessionStore.create(value(tagged)),
    files({ directory, cookie: { name: cookie_name } })
  )
  const name = file_name.replace(session_key, Redacted.value(key))
  expect([readdirSync(directory), readFileSync(join(directory, name), "utf8")]).toEqual([[name], content])
  expect((statSync(join(directory, name)).mode & 0o777).toString(8)).toBe(mode)
})

section("auth_hash", function* ({ hash, password, secret }) {
  expect(yield* Effect.sync(() => authHash([Redacted.make(secret)], password))).toBe(hash)
})

// Keys and signed text are never escaped, so escapes are neither written nor undone; such a value opens nothing.
section("cookie_parse", function* ({ cookies, header, name }) {
  for (const [cookie, expected] of yield* Effect.succeed(cookies.$dict.filter(([cookie]) => cookie !== ""))) {
    expect(cookieValues(header, cookie)[0]).toBe(name === "escapes" ? header.slice(8, -1) : expected)
  }
})
section("cookie_quote", function* ({ value, wire }) {
  expect(yield* Effect.sync(() => cookieValues(`a=${wire}`, "a"))).toEqual([
    wire.includes("\\") ? wire.slice(1, -1) : value
  ])
})

section(
  "messages",
  function* ({ added, stored }) {
    const text = yield* Effect.provide(SessionStore.encode({ _messages: stored }), cookies())
    yield* Effect.gen(function* () {
      let shown
      yield* request(
        text,
        Effect.map(Django.messages.take, (messages) => (shown = messages))
      )
      expect(shown.map(({ level, safe, text }) => [level, text, safe])).toEqual(
        added.map(([level, text]) => [level, value(text), text !== value(text)])
      )
      const written = yield* request(undefined, Effect.forEach(shown, Django.messages.add))
      expect(JSON.parse((yield* SessionStore.decode(written))._messages)).toEqual(JSON.parse(stored))
    }).pipe(Effect.provide(cookies()))
  },
  { latest: false }
)

// Where this library departs from Django, what it does instead. docs/django.md gives the reasons.
const [old, fresh] = [meta.existing_key, meta.keys?.[0]]
const leftAlone = () => ({ set_cookie: null })
const nothingStored = () => ({ status: 200, set_cookie: null, vary: "Cookie", stored_after: {} })
const rekeyed = (from, to) => (vector) =>
  JSON.parse(JSON.stringify({ set_cookie: vector.set_cookie, stored_after: vector.stored_after }).replaceAll(from, to))
const departures = {
  unknown_key_read: leftAlone,
  expired_read: leftAlone,
  signed_bad_read: leftAlone,
  short_key_untouched: () => ({ set_cookie: null, vary: null }),
  empty_cookie_untouched: () => ({ set_cookie: null, vary: null }),
  unknown_key_clear: nothingStored,
  cycle_key_no_cookie: nothingStored,
  every_request_unknown_key: nothingStored,
  deleted_concurrently: () => ({ vary: "Cookie" }),
  status_500_cycle_key: rekeyed(fresh, old),
  login_same_user: rekeyed(old, fresh),
  // A second login keeps its user's data through a rotation of the secret.
  login_fallback_secret: ({ stored_after }) => ({
    stored_after: { [fresh]: { $dict: [["colour", "blue"], ...stored_after[fresh].$dict] } }
  }),
  get_user_malformed_id: () => ({ status: 200, vary: "Cookie", user_id: null }),
  get_user_fallback_secret: (vector) => ({
    ...rekeyed(fresh, old)(vector),
    set_cookie: vector.set_cookie
      .replace(fresh, old)
      // The session keeps the deadline of its last save, 30 seconds ago.
      .replace(/(?<=expires=)[^;]+/, (date) => new Date(Date.parse(date) - 30_000).toUTCString())
      .replace(/(?<=Max-Age=)\d+/, (seconds) => seconds - 30)
  })
}

const comparable = (line) => {
  if (line === null) return null
  const { httponly, samesite, secure, value, "max-age": maxAge, ...rest } = parseCookie(line)
  const removal = /^("")?$/.test(value)
  // Departure: a removal repeats every attribute.
  return {
    ...rest,
    samesite: samesite?.toLowerCase(),
    maxAge: maxAge && Math.max(0, maxAge),
    ...(!removal && { value, httponly, secure })
  }
}

function* replayRequest(vector) {
  const { cookie_header, settings, steps, stored_before, view_status } = vector
  const setting = (name) => settings[`SESSION_${name}`]
  const options = {
    ...base,
    secretFallbacks: settings.SECRET_KEY_FALLBACKS,
    expiry: {
      age: setting("COOKIE_AGE") ?? meta.cookie_age,
      atBrowserClose: setting("EXPIRE_AT_BROWSER_CLOSE"),
      saveEveryRequest: setting("SAVE_EVERY_REQUEST")
    },
    cookie: Object.fromEntries(
      ["name", "domain", "path", "secure", "httpOnly", "sameSite"].map((key) => [
        key,
        setting(`COOKIE_${key.toUpperCase()}`)
      ])
    )
  }
  const { browser, run } = yield* site(
    Layer.provideMerge((setting("ENGINE") ? Django.layerSignedCookies : Django.layerDb)(options), yield* database)
  )
  if (stored_before && !setting("ENGINE")) {
    const data = value(stored_before)
    const expires = new Date(now - 30_000 + (data._session_expiry ?? setting("COOKIE_AGE") ?? meta.cookie_age) * 1000)
      .toISOString()
      .slice(0, -1)
      .replace("T", " ")
    const text = (yield* run(Store)).records.format.encode(data, now - 30_000)
    yield* run(
      Effect.flatMap(SqlClient.SqlClient, (sql) => sql`INSERT INTO django_session VALUES (${old}, ${text}, ${expires})`)
    )
  }

  const users = structuredClone(meta.users)
  const getUser = (id) =>
    Effect.sync(() =>
      Option.fromNullishOr(
        structuredClone(Object.values(users).find(({ is_active, pk }) => is_active && String(pk) === id))
      )
    )
  const backend = Auth.backend({
    name: "django.contrib.auth.backends.ModelBackend",
    credentials: Schema.Never,
    authenticate: getUser,
    getUser
  })
  const auth = Auth.make({ backends: [backend], id: ({ pk }) => pk, passwordHash: ({ password }) => password })
  const [headers, result] = [{}, {}]
  const toExpiry = (given) =>
    given?.$timedelta ? new Date(now + Duration.toMillis(value(given))) : (value(given) ?? "default")
  const actions = {
    get: CurrentSession.get,
    set: CurrentSession.set,
    del: CurrentSession.remove,
    clear: () => CurrentSession.clear,
    flush: () => CurrentSession.flush,
    cycle_key: () => CurrentSession.cycleKey,
    set_expiry: (given) => CurrentSession.setExpiry(toExpiry(given)),
    set_test_cookie: () => CurrentSession.setTestCookie,
    delete_elsewhere: () => SessionStore.delete(old),
    vary: (text) => Effect.sync(() => (headers.vary = text)),
    login: (name) => auth.login({ user: users[name] }),
    logout: () => auth.logout,
    get_user: () => Effect.map(auth.getUser, (user) => (result.user_id = Option.getOrNull(user)?.pk ?? null)),
    change_password: (name, password) => Effect.sync(() => (users[name].password = password)),
    update_session_auth_hash: (name) => auth.updateSessionAuthHash(users[name])
  }
  const handler = Effect.map(
    Effect.forEach(steps, ([step, ...args]) => actions[step](...args)),
    () => HttpServerResponse.empty({ status: view_status, headers })
  )
  const response = yield* browser()(handler, { headers: cookie_header === null ? {} : { cookie: cookie_header } })

  const named = (text) => text?.replace(/\b[a-z0-9]{32}\b/, (key) => (key === old ? old : fresh)) ?? null
  const ours = ([name]) => name !== "_session_started" && name !== "_session_handle"
  const stored = (yield* run(rows)).map((row) => [
    named(row.session_key),
    Object.fromEntries(Object.entries(JSON.parse(payload(row.session_data))).filter(ours))
  ])
  const expected = { ...vector, ...departures[vector.name]?.(vector) }
  expect([
    response.status,
    comparable(named(response.headers.get("set-cookie"))),
    response.headers.get("vary"),
    Object.fromEntries(stored),
    result.user_id
  ]).toEqual([
    expected.status,
    comparable(expected.set_cookie),
    expected.vary,
    Object.fromEntries(Object.entries(expected.stored_after).map(([key, data]) => [key, value(data)])),
    expected.user_id
  ])
}
section("middleware", replayRequest, { skip: !has.sqlite })
section("auth_flow", replayRequest, { skip: !has.sqlite })

it.skipIf(!has.vectors)("every section is covered", () =>
  expect([...covered].sort()).toEqual(Object.keys(vectors).sort())
)
