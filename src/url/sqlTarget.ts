// What a database server's URL comes down to, and the step that PostgreSQL and MySQL share in connecting to one.
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as SqlClient from "#effect/sql/SqlClient"
import type * as Scope from "effect/Scope"
import type { Open } from "../engines/sql/connection/ownPool.js"
import { lacksTls } from "../engines/sql/connection/sqlErrors.js"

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
