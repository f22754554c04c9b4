// What the URLs of PostgreSQL and MySQL share: their shape, their parameters, and the last steps of connecting.
//
// A record is kept of which parameters were used, so that none is silently ignored.
// No value from a URL is ever quoted in a message, since any of them may be a piece of a password.
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as SqlClient from "#effect/sql/SqlClient"
import type * as Scope from "effect/Scope"
import { readFile } from "node:fs/promises"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import type { Parser } from "../settings/reading.js"
import { codeOf } from "../driver/failure.js"
import type { Open } from "../engines/sql/connection/ownPool.js"
import { lacksTls } from "../engines/sql/connection/sqlErrors.js"

/** The name of the setting that a store's address comes from. */
export const urlSetting = "url (SESSION_ENGINE)"

/** A URL's parameters. Each may go by several names, and asking for one marks it as used. */
export interface Query {
  readonly text: (...names: Array<string>) => string | undefined
  /** Looks at a parameter without using it. */
  readonly peek: (name: string) => string | undefined
  readonly parsed: <A>(parser: Parser<A>, ...names: Array<string>) => Effect.Effect<A | undefined, SessionConfigError>
  /** The contents of the file that the parameter names. */
  readonly file: (...names: Array<string>) => Effect.Effect<string | undefined, SessionConfigError>
  /** Logs the unused parameters that only tune some other client, and refuses any other. */
  readonly finish: (tuning: ReadonlyArray<string>) => Effect.Effect<void, SessionConfigError>
}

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

/** Decodes percent signs, or leaves the text alone if they are not escapes, as in a password that was pasted as it is. */
export const percentDecoded = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

const encodingAdvice = "In a password, percent-encode any of @ : / ? # and %."

const makeQuery = (search: string, mayBePassword: boolean): Query => {
  const unused = new Map(new URLSearchParams(search))
  const text: Query["text"] = (...names) => {
    const values = names.map((name) => unused.get(name))
    for (const name of names) unused.delete(name)
    return values.find((value) => value !== undefined && value !== "")
  }
  return {
    text,
    peek: (name) => unused.get(name) || undefined,
    parsed: (parser, ...names) =>
      Effect.suspend(() => {
        const given = text(...names)
        const value = given === undefined ? undefined : parser.parse(given)
        return given !== undefined && value === undefined
          ? Effect.fail(badSetting(urlSetting, `has a value for ${names[0]} that is not ${parser.expected}.`))
          : Effect.succeed(value)
      }),
    file: (...names) =>
      Effect.tryPromise({
        try: async () => {
          const path = text(...names)
          return path === undefined ? undefined : readFile(path, "utf8")
        },
        catch: (error) =>
          badSetting(urlSetting, `names a file in ${names[0]} that cannot be read (${codeOf(error)}). Check its path.`)
      }),
    finish: (tuning) =>
      Effect.gen(function* () {
        const names = [...unused.keys()]
        const unknown = names.find((name) => ![...commonTuning, ...tuning].includes(name.toLowerCase()))
        if (unknown !== undefined) {
          const problem = mayBePassword
            ? `has a parameter that cannot be honoured. ${encodingAdvice}`
            : `has the parameter ${JSON.stringify(unknown.slice(0, 40))}, which cannot be honoured. Remove it, or give SqlStore.layer a client of your own.`
          return yield* badSetting(urlSetting, problem)
        }
        if (names.length > 0) {
          yield* Effect.logWarning(
            `${urlSetting} has parameters with no effect here: ${names.join(", ")}. Remove them.`
          )
        }
      })
  }
}

// Not `new URL`, which refuses a user with no host, as in postgres://app@/shop?host=/run/postgresql.
const shape =
  /^(?:(?<user>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?(?<host>\[[^\]]+\]|[^:/?#@,]*)(?::(?<port>\d*))?(?:\/(?<database>[^?#@]*))?(?:\?(?<search>[^#]*))?$/

/** Takes apart what follows a URL's `scheme://`. */
export const parseServerUrl = (rest: string): Effect.Effect<ServerUrl, SessionConfigError> =>
  Effect.gen(function* () {
    const parts = shape.exec(rest)?.groups
    const part = (name: string): string | undefined => percentDecoded(parts?.[name] ?? "") || undefined
    if (parts === undefined || (part("port") !== undefined && port.parse(part("port")) === undefined)) {
      const problem = `must look like scheme://user:password@host:port/database, with one host. ${encodingAdvice}`
      return yield* badSetting(urlSetting, problem)
    }
    const search = parts["search"] ?? ""
    return {
      user: part("user"),
      password: part("password"),
      host: part("host")?.replace(/^\[(.*)\]$/, "$1"),
      port: port.parse(part("port")),
      database: part("database"),
      // In user:12?34@host, the "query" is the end of a password.
      query: makeQuery(search, parts["user"] === undefined && search.includes("@"))
    }
  })

/** How to reach a database server. */
export interface SqlTarget {
  readonly open: Open
  /** In milliseconds, if the URL gives one. */
  readonly connectTimeout: number | undefined
}

/** Builds a driver's layer and waits for the server's first answer, since not every driver connects before it must. */
export const answering = (
  layer: Layer.Layer<SqlClient.SqlClient, unknown>
): Effect.Effect<SqlClient.SqlClient, unknown, Scope.Scope> =>
  Effect.gen(function* () {
    const client = Context.get(yield* Layer.build(Layer.fresh(layer)), SqlClient.SqlClient)
    yield* client.unsafe("SELECT 1")
    return client
  })

/** For a URL that only prefers TLS: connects without it when the server offers none. */
export const orPlain =
  (encrypted: Open, plain: Open): Open =>
  (newSocket) =>
    Effect.catchIf(encrypted(newSocket), lacksTls, () => plain(newSocket))
