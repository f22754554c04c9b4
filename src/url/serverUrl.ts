// What the URLs of PostgreSQL and MySQL share: their shape, what they ask of TLS, and the last steps of connecting.
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as SqlClient from "#effect/sql/SqlClient"
import type * as Scope from "effect/Scope"
import type { Open } from "../engines/sql/connection/ownPool.js"
import { lacksTls } from "../engines/sql/connection/sqlErrors.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import type { Parser } from "../settings/reading.js"
import { agreed, BadUrl, type Query, readQuery } from "../settings/urlParameters.js"
import { percentDecoded, urlSetting } from "./storeAddress.js"

/** The parts of `user:password@host:port/database?query`, decoded. A part that is empty is `undefined`. */
export interface ServerUrl {
  readonly user: string | undefined
  readonly password: string | undefined
  readonly host: string | undefined
  readonly port: number | undefined
  readonly database: string | undefined
  readonly query: Query
}

/** A TCP port. */
export const port: Parser<number> = {
  expected: "a port from 1 to 65535",
  parse: (input) => (/^[1-9]\d{0,4}$/.test(String(input)) && Number(input) < 65_536 ? Number(input) : undefined)
}

/** Zero or more. */
export const wholeNumber: Parser<number> = {
  expected: "a whole number",
  parse: (input) => (/^\d{1,9}$/.test(String(input)) ? Number(input) : undefined)
}

/** Parameters that Django's URL readers, Prisma and hosts add for their own pools. They change nothing that is stored. */
const commonTuning = [
  "atomic_requests",
  "conn_health_checks",
  "conn_max_age",
  "disable_server_side_cursors",
  "pool_timeout",
  "socket_timeout",
  "statement_cache_size"
]

const encodingAdvice = "In a password, percent-encode any of @ : / ? # and %."

// Not `new URL`, which refuses a user with no host, as in postgres://app@/shop?host=/run/postgresql.
const shape =
  /^(?:(?<user>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?(?<host>\[[^\]]+\]|[^:/?#@,]*)(?::(?<port>\d*))?(?:\/(?<database>[^?#@]*))?(?:\?(?<search>[^#]*))?$/

const takeApart = (rest: string): ServerUrl => {
  const parts = shape.exec(rest)?.groups
  const part = (name: string): string | undefined => percentDecoded(parts?.[name] ?? "") || undefined
  if (parts === undefined || (part("port") !== undefined && port.parse(part("port")) === undefined)) {
    throw new BadUrl(`must look like scheme://user:password@host:port/database, with one host. ${encodingAdvice}`)
  }
  return {
    user: part("user"),
    password: part("password"),
    host: part("host")?.replace(/^\[(.*)\]$/, "$1"),
    port: port.parse(part("port")),
    database: part("database"),
    query: readQuery(parts["search"] ?? "")
  }
}

const unknownParameter = (name: string | undefined): string =>
  name === undefined
    ? `has a parameter that cannot be honoured. ${encodingAdvice}`
    : `has the parameter "${name}", which cannot be honoured. Remove it, or give SqlStore.layer a client of your own.`

/**
 * Takes apart what follows a URL's `scheme://`, for `read`, which may throw a `BadUrl`. A parameter that `read` leaves
 * unused is logged if it only tunes some other client, and is otherwise refused.
 */
export const readServerUrl = <A>(
  rest: string,
  tuning: ReadonlyArray<string>,
  read: (url: ServerUrl) => A
): Effect.Effect<A, SessionConfigError> =>
  Effect.suspend(() => {
    try {
      const url = takeApart(rest)
      const result = read(url)
      const unused = url.query.finish([...commonTuning, ...tuning], unknownParameter)
      const warning = `${urlSetting} has parameters with no effect here: ${unused.join(", ")}. Remove them.`
      return Effect.as(unused.length > 0 ? Effect.logWarning(warning) : Effect.void, result)
    } catch (error) {
      return error instanceof BadUrl ? Effect.fail(badSetting(urlSetting, error.message)) : Effect.die(error)
    }
  })

/** What is asked of TLS, from the weakest to the strongest. `Authority` checks all of a certificate but its name. */
export type TlsLevel = "Off" | "IfOffered" | "Unchecked" | "Authority" | "Identity"

/** The certificates that a URL names. The authority may be a file, or the public ones that Node trusts. */
export interface Certificates {
  readonly authority: "private" | "public" | undefined
  readonly hasOwn: boolean
}

/** The one level that all of a URL's parameters ask for. It throws rather than give less than any of them asks. */
export const agreedTls = (
  asked: ReadonlyArray<TlsLevel | undefined>,
  fallback: TlsLevel,
  { authority, hasOwn }: Certificates
): TlsLevel => {
  // Anyone can get a certificate from a public authority, so only a private one may stand in for the host's name.
  const meant = (level: TlsLevel): TlsLevel => (level === "Authority" && authority !== "private" ? "Identity" : level)
  const level = agreed("TLS", ...asked.map((level) => level && meant(level))) ?? meant(fallback)
  if (authority !== undefined && level !== "Authority" && level !== "Identity") {
    throw new BadUrl("names an authority, but says that the certificate need not be checked. Remove one of the two.")
  }
  if (hasOwn && (level === "Off" || level === "IfOffered")) {
    throw new BadUrl("names a client certificate, but does not require TLS. Require it, or remove the certificate.")
  }
  return level
}

/** How to reach a database server. */
export interface SqlTarget {
  readonly open: Open
  /** In milliseconds, if the URL gives one. */
  readonly connectTimeout: number | undefined
}

/** Builds a driver's layer. */
export const clientOf = (
  layer: Layer.Layer<SqlClient.SqlClient, unknown>
): Effect.Effect<SqlClient.SqlClient, unknown, Scope.Scope> =>
  Effect.map(Layer.build(Layer.fresh(layer)), (services) => Context.get(services, SqlClient.SqlClient))

/** Also waits for the server's first answer, since not every driver connects before it must. */
export const answering: typeof clientOf = (layer) => Effect.tap(clientOf(layer), (client) => client.unsafe("SELECT 1"))

/** Opens connections at a level of TLS, given how to open them with TLS and without. */
export const openAt = (level: TlsLevel, encrypted: Open, plain: Open): Open => {
  if (level !== "IfOffered") return level === "Off" ? plain : encrypted
  return (...how) => Effect.catchIf(encrypted(...how), lacksTls, () => plain(...how))
}
