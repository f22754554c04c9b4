import * as SqlClient from "#effect/sql/SqlClient"
import type * as SqlError from "#effect/sql/SqlError"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Redacted from "effect/Redacted"
import type { Backend } from "../auth/Auth.js"
import * as Password from "../auth/Password.js"

/** A row of Django's `auth_user`. */
export interface User {
  readonly id: string
  readonly username: string
  readonly email: string
  /** The stored hash. */
  readonly password: Redacted.Redacted<string>
  readonly isActive: boolean
  readonly isStaff: boolean
  readonly isSuperuser: boolean
}

type Found = Effect.Effect<Option.Option<User>, SqlError.SqlError, SqlClient.SqlClient>

/** Django's `ModelBackend` over a table with the columns of `auth_user` (the default). */
export const modelBackend = (
  options: { readonly table?: string | undefined } = {}
): Backend<User, SqlError.SqlError, SqlClient.SqlClient> => {
  const find = (column: "id" | "username", value: string): Found =>
    Effect.gen(function* () {
      const sql = (yield* SqlClient.SqlClient).withoutTransforms()
      const match =
        column === "id"
          ? sql.onDialectOrElse({ pg: () => sql`id = ${value}::bigint`, orElse: () => sql`id = ${value}` })
          : sql`username = ${value}`
      const [row] = yield* sql`SELECT id, username, email, password, is_active, is_staff, is_superuser
        FROM ${sql(options.table ?? "auth_user")} WHERE ${match}`
      return Option.map(Option.fromNullishOr(row), (row) => ({
        id: String(row["id"]),
        username: String(row["username"]),
        email: String(row["email"]),
        password: Redacted.make(String(row["password"])),
        isActive: Boolean(row["is_active"]),
        isStaff: Boolean(row["is_staff"]),
        isSuperuser: Boolean(row["is_superuser"])
      }))
    })
  return Password.backend({
    name: "django.contrib.auth.backends.ModelBackend",
    algorithm: "pbkdf2_sha256",
    findByUsername: (username) => find("username", username),
    findById: (id) => (/^\d{1,18}$/.test(id) ? find("id", id) : Effect.succeedNone),
    passwordHash: (user) => user.password,
    isActive: (user) => user.isActive
  })
}
