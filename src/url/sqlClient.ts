// Connects to the database that a store's URL names.
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import type * as SqlClient from "#effect/sql/SqlClient"
import { existsSync, statSync } from "node:fs"
import { ownPool } from "../engines/sql/connection/ownPool.js"
import { sqlSymptoms } from "../engines/sql/connection/sqlErrors.js"
import { type Database, type Dialect, OwnDatabase } from "../engines/sql/connection/database.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import { type Options, resolveCheckAtStart, resolveTimeout } from "../settings/settings.js"
import { diagnose, unavailable } from "../driver/failure.js"
import { absent, optional } from "../driver/optionalPeer.js"
import { mysqlTarget } from "./mysqlUrl.js"
import { postgresTarget } from "./postgresUrl.js"
import { type Address, urlSetting } from "./storeAddress.js"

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
