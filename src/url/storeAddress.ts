import type * as SqlClient from "#effect/sql/SqlClient"
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Redacted from "effect/Redacted"
import { badSetting } from "../session/errors.js"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import { optional } from "../engines/packages.js"
import type { Dialect } from "../engines/sql/sqlTable.js"
import { fromConfig, reveal } from "../settings/config.js"
import { unavailable } from "../store/failure.js"

/** A store's URL, taken apart. */
export interface Address {
  readonly django: boolean
  /** Without `django+`. */
  readonly scheme: string
  /** What follows the scheme and any `//`. */
  readonly rest: string
}

/** The name of the setting that an address comes from. */
export const urlSetting = "url (SESSION_ENGINE)"

/** Takes a URL apart; it is never quoted in an error, since it may hold a password. */
export const parseAddress = (url: string, setting: string): Effect.Effect<Address, SessionConfigError> => {
  const [, django, scheme, rest = ""] = /^(django\+)?([a-z][a-z\d-]*)(?::(?:\/\/)?(.*))?$/i.exec(url.trim()) ?? []
  return scheme === undefined
    ? badSetting(setting, "must be a URL, such as sqlite:app.db or redis://localhost.")
    : Effect.succeed({ django: django !== undefined, scheme: scheme.toLowerCase(), rest })
}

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

const dialects = new Map<string, Dialect>([
  ["sqlite", "sqlite"],
  ["postgres", "pg"],
  ["postgresql", "pg"],
  ["mysql", "mysql"],
  ["mariadb", "mysql"]
])

/** The SQL dialect an address names, if it is a database's. */
export const dialectOf = ({ scheme }: Address): Dialect | undefined => dialects.get(scheme)

/** Connects to the database at an address, loading only its own driver. */
export const sqlClient = (
  dialect: Dialect,
  { rest }: Address
): Layer.Layer<SqlClient.SqlClient, SessionConfigError | SessionStoreError> =>
  Layer.unwrap(
    Effect.gen(function* () {
      const url = Redacted.make(`${dialect === "pg" ? "postgres" : "mysql"}://${rest}`)
      if (rest === "") return yield* badSetting(urlSetting, "names no database.")
      const client: Layer.Layer<SqlClient.SqlClient, unknown> =
        dialect === "sqlite"
          ? (yield* optional("@effect/sql-sqlite-node", () => import("@effect/sql-sqlite-node"))).SqliteClient.layer({
              filename: rest
            })
          : dialect === "pg"
            ? (yield* optional("@effect/sql-pg", () => import("@effect/sql-pg"))).PgClient.layer({ url })
            : (yield* optional("@effect/sql-mysql2", () => import("@effect/sql-mysql2"))).MysqlClient.layer({ url })
      return Layer.catchCause(client, (cause) => Layer.unwrap(Effect.fail(unavailable("connect", Cause.squash(cause)))))
    })
  )
