// Reads a postgres:// URL. The two Effect versions' drivers each understand a different few of its parameters and ignore
// the rest, so we read them all here, and hand the driver only what both understand.
import { pgBehindPooler, pgHasDirectTls, pgSocket } from "#port/sql"
import * as Effect from "#effect/Effect"
import * as Redacted from "effect/Redacted"
import type { ConnectionOptions } from "node:tls"
import { absent, optional } from "../driver/optionalPeer.js"
import type { Open } from "../engines/sql/connection/ownPool.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { checked, count, flag, matching, oneOf } from "../settings/reading.js"
import {
  answering,
  orPlain,
  parseServerUrl,
  port as portNumber,
  type Query,
  type SqlTarget,
  urlSetting,
  wholeNumber
} from "./serverUrl.js"

type Mode = "disable" | "prefer" | "no-verify" | "require" | "verify-ca" | "verify-full"

const sslMode = oneOf<Mode>("disable, allow, prefer, no-verify, require, verify-ca or verify-full", {
  disable: "disable",
  allow: "prefer",
  prefer: "prefer",
  "no-verify": "no-verify",
  require: "require",
  "verify-ca": "verify-ca",
  "verify-full": "verify-full"
})

const sslSwitch = oneOf<Mode>("true, false or no-verify", {
  true: "require",
  1: "require",
  require: "require",
  false: "disable",
  0: "disable",
  "no-verify": "no-verify"
})

/** libpq's variable for a part that the URL leaves out. */
const fromEnvironment = (name: string): string | undefined => process.env[name] || undefined

interface Tls {
  readonly options: ConnectionOptions | false
  /** Connect without it if the server offers none. */
  readonly optional: boolean
}

const readTls = (query: Query): Effect.Effect<Tls, SessionConfigError> =>
  Effect.gen(function* () {
    const authority = query.peek("sslrootcert")
    // "system" names no file, and asks for the authorities that Node trusts anyway.
    if (authority === "system") query.text("sslrootcert")
    const ca = yield* query.file("sslrootcert")
    const cert = yield* query.file("sslcert")
    const key = yield* query.file("sslkey")
    const passphrase = query.text("sslpassword")
    const asLibpq = yield* query.parsed(flag, "uselibpqcompat")

    const named = yield* query.parsed(sslMode, "sslmode")
    const switched = yield* query.parsed(sslSwitch, "ssl")
    const implied = (authority ?? cert) ? "require" : fromEnvironment("PGSSLMODE")
    const mode = named ?? switched ?? (yield* checked("PGSSLMODE", implied ?? "disable", sslMode))

    // For libpq, `require` checks the certificate only against a given authority. Node's drivers always check it.
    const lenient = mode === "require" && asLibpq === true
    const checksAuthority = mode !== "prefer" && mode !== "no-verify" && !(lenient && ca === undefined)
    // Anyone can get a certificate from a public authority, so only a private one may stand in for the host's name.
    const skipsName = ca !== undefined && (mode === "verify-ca" || lenient)

    if (query.peek("channel_binding") === "require" && (mode === "disable" || !checksAuthority)) {
      const problem = "has channel_binding=require, which the driver lacks. Use sslmode=verify-full in its place."
      return yield* badSetting(urlSetting, problem)
    }
    const options: ConnectionOptions = {
      ...(ca && { ca }),
      ...(cert && { cert }),
      ...(key && { key }),
      ...(passphrase && { passphrase }),
      ...(!checksAuthority && { rejectUnauthorized: false }),
      ...(skipsName && { checkServerIdentity: () => undefined })
    }
    return { options: mode !== "disable" && options, optional: mode === "prefer" }
  })

/** The settings for the server's end of each connection, as `-c name=value`. */
const readServerOptions = (query: Query): Effect.Effect<string, SessionConfigError> =>
  Effect.gen(function* () {
    const options = [query.text("options") ?? fromEnvironment("PGOPTIONS") ?? ""]
    for (const name of ["statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout"]) {
      const millis = yield* query.parsed(wholeNumber, name)
      if (millis !== undefined) options.push(`-c ${name}=${millis}`)
    }
    return options.join(" ").trim()
  })

/** Accepts the parameters that ask for what we do anyway, and refuses their other values. */
const checkFixed = (query: Query): Effect.Effect<void, SessionConfigError> =>
  Effect.gen(function* () {
    const primary = matching("any, primary or read-write, and sessions need the primary", /^(any|primary|read-write)$/)
    yield* query.parsed(primary, "target_session_attrs")
    yield* query.parsed(matching("UTF8", /^utf-?8$/i), "client_encoding")
    yield* query.parsed(matching("disable or prefer", /^(disable|prefer)$/), "gssencmode")
    const schema = matching("public. Name another schema in the `table` option, as schema.sessions", /^public$/)
    yield* query.parsed(schema, "schema", "currentSchema", "search_path")
  })

const negotiation = pgHasDirectTls
  ? matching("postgres or direct", /^(postgres|direct)$/)
  : matching("postgres, which is all that the driver knows", /^postgres$/)

const tuning = [
  "channel_binding",
  "keepalives",
  "keepalives_count",
  "keepalives_idle",
  "keepalives_interval",
  "query_timeout",
  "supa",
  "tcp_user_timeout"
]

/** Reads what follows `postgres://`, and loads the driver. */
export const postgresTarget = (rest: string): Effect.Effect<SqlTarget, SessionConfigError> =>
  Effect.gen(function* () {
    const url = yield* parseServerUrl(rest)
    const { query } = url
    const host = query.text("host") ?? url.host ?? fromEnvironment("PGHOST") ?? "localhost"
    const port =
      (yield* query.parsed(portNumber, "port")) ??
      url.port ??
      (yield* checked("PGPORT", fromEnvironment("PGPORT") ?? 5432, portNumber))
    const parameters = Object.entries({
      host,
      port: String(port),
      user: query.text("user") ?? url.user ?? fromEnvironment("PGUSER"),
      password: query.text("password") ?? url.password ?? fromEnvironment("PGPASSWORD"),
      application_name: query.text("application_name", "fallback_application_name"),
      options: yield* readServerOptions(query),
      sslnegotiation: yield* query.parsed(negotiation, "sslnegotiation")
    }).flatMap(([name, value]) => (value ? [`${name}=${encodeURIComponent(value)}`] : []))
    const database = query.text("dbname") ?? url.database ?? fromEnvironment("PGDATABASE")
    const tls = yield* readTls(query)
    const seconds = yield* query.parsed(wholeNumber, "connect_timeout")
    const maxConnections = yield* query.parsed(count, "connection_limit", "pool_max_conns")
    const pooled = yield* query.parsed(flag, "pgbouncer")
    yield* checkFixed(query)
    yield* query.finish(tuning)

    const { PgClient } = yield* optional("@effect/sql-pg", () => import("@effect/sql-pg").catch(absent))
    const connectTimeout = seconds ? seconds * 1000 : undefined
    const to = host.startsWith("/") ? { path: `${host}/.s.PGSQL.${port}` } : { host, port }
    const openWith =
      (ssl: Tls["options"]): Open =>
      (newSocket) =>
        answering(
          PgClient.layer({
            url: Redacted.make(`postgres://localhost/${encodeURI(database ?? "")}?${parameters.join("&")}`),
            ssl,
            maxConnections,
            connectTimeout,
            stream: () => pgSocket(newSocket(), to),
            ...(pooled && pgBehindPooler)
          })
        )
    const open = tls.optional ? orPlain(openWith(tls.options), openWith(false)) : openWith(tls.options)
    return { open, connectTimeout }
  })
