// Reads the URLs that name something on this machine: sqlite: and file:.
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type * as SqlClient from "#effect/sql/SqlClient"
import { existsSync } from "node:fs"
import { absent, optional } from "../driver/optionalPeer.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { percentDecoded, urlSetting } from "./serverUrl.js"

/** The path in a URL. One that exists as it is written is taken so, whatever characters it has. */
export const pathIn = (rest: string): Effect.Effect<string, SessionConfigError> => {
  if (existsSync(rest)) return Effect.succeed(rest)
  if (/[?#]/.test(rest)) {
    const problem =
      "has a ? or a # after its path, and takes no parameters. Remove them, or write %3F or %23 in a name."
    return badSetting(urlSetting, problem)
  }
  return Effect.succeed(percentDecoded(rest.replace(/^localhost(?=\/)/, "")))
}

/** Opens an SQLite file with the driver for this runtime. Unless `create` is set, the file must exist. */
export const sqliteClient = (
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
    // Bun cannot load the addon that Node's driver needs, and has SQLite built in.
    if (process.versions["bun"] !== undefined) {
      const { SqliteClient } = yield* optional("@effect/sql-sqlite-bun", () =>
        import("@effect/sql-sqlite-bun").catch(absent)
      )
      return SqliteClient.layer({ filename })
    }
    const { SqliteClient } = yield* optional("@effect/sql-sqlite-node", () =>
      import("@effect/sql-sqlite-node").catch(absent)
    )
    return SqliteClient.layer({ filename })
  })
