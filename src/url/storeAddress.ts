// Splits a store's URL into its scheme and the rest, and connects to the database that one names.
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import type * as SqlClient from "#effect/sql/SqlClient"
import type * as Redacted from "effect/Redacted"
import { existsSync, statSync } from "node:fs"
import { ownPool } from "../engines/sql/connection/ownPool.js"
import { sqlSymptoms } from "../engines/sql/connection/sqlErrors.js"
import { type Database, type Dialect, OwnDatabase } from "../engines/sql/connection/database.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import { fromConfig, reveal } from "../settings/reading.js"
import { type Options, resolveCheckAtStart, resolveTimeout } from "../settings/settings.js"
import { diagnose, unavailable } from "../driver/failure.js"
import { absent, optional } from "../driver/optionalPeer.js"
import { mysqlTarget } from "./mysqlUrl.js"
import { postgresTarget } from "./postgresUrl.js"
import { percentDecoded, urlSetting } from "./serverUrl.js"

/** A store's URL, taken apart. */
export interface Address {
  readonly django: boolean
  /** Without `django+`. */
  readonly scheme: string
  /** What follows the scheme and any `//`. For SQLite and files, that is the path, decoded. */
  readonly rest: string
}

// The names that django-environ and django-cache-url give to Django's memcached backends.
const memcachedNames = /^(memcache|pymemcached?|pylibmc)$/

/** The path in a URL. One that exists as it is written is taken so, whatever characters it has. */
const pathIn = (rest: string): Effect.Effect<string, SessionConfigError> => {
  if (existsSync(rest)) return Effect.succeed(rest)
  if (/[?#]/.test(rest)) {
    const problem =
      "has a ? or a # after its path, and takes no parameters. Remove them, or write %3F or %23 in a name."
    return badSetting(urlSetting, problem)
  }
  return Effect.succeed(percentDecoded(rest.replace(/^localhost(?=\/)/, "")))
}

/** Takes a URL apart; it is never quoted in an error, since it may hold a password. */
const parseAddress = (url: string, setting: string): Effect.Effect<Address, SessionConfigError> =>
  Effect.gen(function* () {
    const [, django, name, rest = ""] = /^(django\+)?([a-z][a-z\d+-]*)(?::(?:\/\/)?(.*))?$/i.exec(url.trim()) ?? []
    if (name === undefined) {
      return yield* badSetting(setting, "must be a URL, such as sqlite:app.db or redis://localhost.")
    }
    const scheme = name.toLowerCase().replace(memcachedNames, "memcached")
    if ((scheme === "cookie" || scheme === "memory") && !/^\/?$/.test(rest)) {
      return yield* badSetting(setting, `must be just "${scheme}:". Give any options to that engine's own layer.`)
    }
    const isPath = scheme === "file" || dialects.get(scheme) === "sqlite"
    return { django: django !== undefined, scheme, rest: isPath ? yield* pathIn(rest) : rest }
  })

/** Reads the store's URL from an option or from `SESSION_ENGINE`. */
export const readAddress = (
  given: string | Redacted.Redacted<string> | undefined
): Effect.Effect<Address, SessionConfigError> =>
  Effect.gen(function* () {
    const url = given === undefined ? yield* fromConfig("SESSION_ENGINE") : reveal(given)
    return yield* url
      ? parseAddress(url, urlSetting)
      : badSetting(urlSetting, "is not set. Give one such as sqlite:app.db.")
  })

/** The name of the setting that a cache's address comes from. */
export const cacheSetting = "cache (SESSION_CACHE)"

/** Reads the cache's URL from an option or from `SESSION_CACHE`, if there is one. */
export const readCache = (
  given: string | Redacted.Redacted<string> | undefined
): Effect.Effect<Address | undefined, SessionConfigError> =>
  Effect.gen(function* () {
    const url = given === undefined ? yield* fromConfig("SESSION_CACHE") : reveal(given)
    return url ? yield* parseAddress(url, cacheSetting) : undefined
  })

// With the spellings of dj-database-url and django-environ.
const dialects = new Map<string, Dialect>([
  ["sqlite", "sqlite"],
  ["sqlite3", "sqlite"],
  ["spatialite", "sqlite"],
  ["postgres", "pg"],
  ["postgresql", "pg"],
  ["pgsql", "pg"],
  ["psql", "pg"],
  ["postgis", "pg"],
  ["mysql", "mysql"],
  ["mysql2", "mysql"],
  ["mysqlgis", "mysql"],
  ["mariadb", "mysql"]
])

/** The SQL dialect an address names, if it is a database's. */
export const dialectOf = ({ scheme }: Address): Dialect | undefined => dialects.get(scheme)

/** Opens an SQLite file with the driver for this runtime. Unless `create` is set, the file must exist. */
const sqliteClient = (
  filename: string,
  create: boolean
): Effect.Effect<Layer.Layer<SqlClient.SqlClient, unknown>, SessionConfigError> =>
  Effect.gen(function* () {
    if (!create && !existsSync(filename)) {
      // Django's and SQLAlchemy's URLs have one more slash than ours.
      const cure = /^\/[^/]/.test(filename)
        ? `That path is absolute. For a relative one, write sqlite:${filename.slice(1)}.`
        : "Check the path and the working directory."
      const make = "A new database is made by `npx effect-session migrate`, or by Django's migrations."
      return yield* badSetting(urlSetting, `names the SQLite file ${filename}, which does not exist. ${cure} ${make}`)
    }
    // The drivers turn on a write-ahead log, which changes the file for good. That is ours to choose only for a new one.
    const options = { filename, disableWAL: existsSync(filename) && statSync(filename).size > 0 }
    // Bun cannot load the addon that Node's driver needs, and has SQLite built in.
    if (process.versions["bun"] !== undefined) {
      const { SqliteClient } = yield* optional("@effect/sql-sqlite-bun", () =>
        import(/* turbopackOptional: true */ "@effect/sql-sqlite-bun").catch(absent)
      )
      return SqliteClient.layer(options)
    }
    const { SqliteClient } = yield* optional("@effect/sql-sqlite-node", () =>
      import(/* turbopackOptional: true */ "@effect/sql-sqlite-node").catch(absent)
    )
    return SqliteClient.layer(options)
  })

/** Connects to the database at an address, loading only its own driver. */
export const sqlClient = (
  dialect: Dialect,
  { django, rest }: Address,
  options: Pick<Options, "limits" | "checkAtStart"> & { readonly createTable?: boolean | undefined }
): Layer.Layer<SqlClient.SqlClient, SessionConfigError | SessionStoreError> =>
  Layer.unwrap(
    Effect.gen(function* () {
      if (rest === "") return yield* badSetting(urlSetting, "names no database.")
      if (dialect === "sqlite") {
        const client = yield* sqliteClient(rest, !django && options.createTable !== false)
        return Layer.catchCause(client, (cause) => {
          const error = unavailable("connect", diagnose(sqlSymptoms, Cause.squash(cause)))
          return Layer.unwrap(Effect.fail(error))
        })
      }
      const { connectTimeout, open } = yield* dialect === "pg" ? postgresTarget(rest) : mysqlTarget(rest)
      const timeout = yield* resolveTimeout(options.limits?.timeout)
      const isChecked = yield* resolveCheckAtStart(options.checkAtStart)
      return Layer.effectContext(
        Effect.gen(function* () {
          const { connect, database } = yield* ownPool(open, dialect, { statement: timeout, connect: connectTimeout })
          if (isChecked) yield* Effect.mapError(connect, (error) => unavailable("connect", error))
          // The engines' types ask for an `SqlClient`, but they look for one only where there is no `OwnDatabase`.
          return Context.make(OwnDatabase, database) as Context.Context<Database | SqlClient.SqlClient>
        })
      )
    })
  )
