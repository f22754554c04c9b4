// Reads a postgres:// URL. The two Effect versions' drivers each understand a different few of its parameters and ignore
// the rest, so we read them all here, and hand the driver only what both understand.
import { pgBehindPooler, pgConnectsAtOnce, pgHasDirectTls, pgSocket, pgUrl } from "#port/sql"
import * as Effect from "#effect/Effect"
import * as Redacted from "effect/Redacted"
import type { ConnectionOptions } from "node:tls"
import { absent, optional } from "../driver/optionalPeer.js"
import type { Open } from "../engines/sql/connection/ownPool.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { count, flag, matching, oneOf, type Parser } from "../settings/reading.js"
import { BadUrl, type Query } from "../settings/urlParameters.js"
import {
  agreedTls,
  answering,
  clientOf,
  openAt,
  port as portNumber,
  readServerUrl,
  type ServerUrl,
  type SqlTarget,
  type TlsLevel,
  wholeNumber
} from "./serverUrl.js"

/** `required` is what `require` means, on which libpq and Node's drivers differ. */
const sslMode = (required: TlsLevel): Parser<TlsLevel> =>
  oneOf("disable, allow, prefer, no-verify, require, verify-ca or verify-full", {
    disable: "Off",
    allow: "IfOffered",
    prefer: "IfOffered",
    "no-verify": "Unchecked",
    require: required,
    "verify-ca": "Authority",
    "verify-full": "Identity"
  })

const sslSwitch = (required: TlsLevel): Parser<TlsLevel> =>
  oneOf("true, false or no-verify", {
    true: required,
    1: required,
    require: required,
    false: "Off",
    0: "Off",
    "no-verify": "Unchecked"
  })

/** libpq's variable for a part that the URL leaves out. */
const fromEnvironment = (name: string): string | undefined => process.env[name] || undefined

const parsedFromEnvironment = <A>(name: string, parser: Parser<A>, fallback: string): A => {
  const value = parser.parse(fromEnvironment(name) ?? fallback)
  if (value === undefined) throw new BadUrl(`is completed by ${name}, which must be ${parser.expected}.`)
  return value
}

const readTls = (query: Query): { readonly level: TlsLevel; readonly options: ConnectionOptions } => {
  // "system" names no file, and asks for the authorities that Node trusts anyway.
  const isPublic = query.text("sslrootcert") === "system"
  const ca = isPublic ? undefined : query.file("sslrootcert")
  const authority = isPublic ? "public" : ca && "private"
  const cert = query.file("sslcert")
  const key = query.file("sslkey")
  const passphrase = query.text("sslpassword")

  // For libpq, `require` checks the certificate only against a given authority. Node's drivers always check all of it.
  const forLibpq = authority === undefined ? "Unchecked" : "Authority"
  const required = query.parsed(flag, "uselibpqcompat") ? forLibpq : "Identity"
  const asked = [query.parsed(sslMode(required), "sslmode"), query.parsed(sslSwitch(required), "ssl")]
  const fromVariable = (): TlsLevel => parsedFromEnvironment("PGSSLMODE", sslMode(required), "disable")
  const fallback = asked.some(Boolean) || authority || cert ? required : fromVariable()
  const level = agreedTls(asked, fallback, { authority, hasOwn: cert !== undefined })

  const isChecked = level === "Authority" || level === "Identity"
  if (query.peek("channel_binding") === "require" && !isChecked) {
    throw new BadUrl("has channel_binding=require, which the driver lacks. Use sslmode=verify-full in its place.")
  }
  const options: ConnectionOptions = {
    ...(ca && { ca }),
    ...(cert && { cert }),
    ...(key && { key }),
    ...(passphrase && { passphrase }),
    ...(!isChecked && { rejectUnauthorized: false }),
    ...(level === "Authority" && { checkServerIdentity: () => undefined })
  }
  return { level, options }
}

/** The settings for the server's end of each connection, as `-c name=value`. */
const readServerOptions = (query: Query): string => {
  const options = [query.text("options") ?? fromEnvironment("PGOPTIONS") ?? ""]
  for (const name of ["statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout"]) {
    const millis = query.parsed(wholeNumber, name)
    if (millis !== undefined) options.push(`-c ${name}=${millis}`)
  }
  return options.join(" ").trim()
}

/** Accepts the parameters that ask for what we do anyway, and refuses their other values. */
const checkFixed = (query: Query): void => {
  const primary = matching("any, primary or read-write, and sessions need the primary", /^(any|primary|read-write)$/)
  query.parsed(primary, "target_session_attrs")
  query.parsed(matching("UTF8", /^utf-?8$/i), "client_encoding")
  query.parsed(matching("disable or prefer", /^(disable|prefer)$/), "gssencmode")
  const schema = matching("public. Name another schema in the `table` option, as schema.sessions", /^public$/)
  query.parsed(schema, "schema", "currentSchema", "search_path")
}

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

interface Parts {
  readonly host: string
  readonly port: number
  readonly database: string
  /** The rest of what the driver takes in its own URL, percent-encoded. */
  readonly parameters: string
  readonly tls: ReturnType<typeof readTls>
  readonly seconds: number | undefined
  readonly maxConnections: number | undefined
  readonly pooled: boolean | undefined
}

// As in libpq, a parameter replaces the same part of the URL. Hosts rely on that to name a Unix socket.
const readParts = ({ query, ...url }: ServerUrl): Parts => {
  const port = query.parsed(portNumber, "port") ?? url.port ?? parsedFromEnvironment("PGPORT", portNumber, "5432")
  const fallbackName = query.text("fallback_application_name")
  const parameters = Object.entries({
    port: String(port),
    user: query.text("user") ?? url.user ?? fromEnvironment("PGUSER"),
    password: query.text("password") ?? url.password ?? fromEnvironment("PGPASSWORD"),
    application_name: query.text("application_name") ?? fallbackName,
    options: readServerOptions(query),
    sslnegotiation: query.parsed(negotiation, "sslnegotiation")
  })
  checkFixed(query)
  return {
    host: query.text("host") ?? url.host ?? fromEnvironment("PGHOST") ?? "localhost",
    port,
    database: query.text("dbname") ?? url.database ?? fromEnvironment("PGDATABASE") ?? "",
    parameters: parameters.flatMap(([name, value]) => (value ? `${name}=${encodeURIComponent(value)}` : [])).join("&"),
    tls: readTls(query),
    seconds: query.parsed(wholeNumber, "connect_timeout"),
    maxConnections: query.parsed(count, "connection_limit", "pool_max_conns"),
    pooled: query.parsed(flag, "pgbouncer")
  }
}

/** Reads what follows `postgres://`, and loads the driver. */
export const postgresTarget = (rest: string): Effect.Effect<SqlTarget, SessionConfigError> =>
  Effect.gen(function* () {
    const { database, host, maxConnections, parameters, pooled, port, seconds, tls } = yield* readServerUrl(
      rest,
      tuning,
      readParts
    )
    const { PgClient } = yield* optional("@effect/sql-pg", () =>
      import(/* turbopackOptional: true */ "@effect/sql-pg").catch(absent)
    )
    const to = host.startsWith("/") ? { path: `${host}/.s.PGSQL.${port}` } : { host, port }
    const connected = pgConnectsAtOnce ? clientOf : answering
    const openWith =
      (ssl: ConnectionOptions | false): Open =>
      (newSocket, connectTimeout) =>
        connected(
          PgClient.layer({
            url: Redacted.make(pgUrl(host, database, parameters)),
            ssl,
            maxConnections,
            connectTimeout,
            stream: () => pgSocket(newSocket(), to),
            ...(pooled && pgBehindPooler)
          })
        )
    return {
      open: openAt(tls.level, openWith(tls.options), openWith(false)),
      connectTimeout: seconds ? seconds * 1000 : undefined
    }
  })
