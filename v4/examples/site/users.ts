// The application's own users, and the few lines that teach effect-session about them.
import { Array as Arr, Context, Effect, Layer } from "effect"
import { Auth, Password } from "effect-session"
import { SqlClient } from "effect/sql"

/** A row of the users table. */
export interface User {
  readonly id: number
  readonly name: string
  readonly hash: string
}

/** The users table. */
export class Users extends Context.Service<Users>()("Users", {
  make: Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, hash TEXT NOT NULL)`
    const one = Effect.map(Arr.head<User>)
    return {
      byId: (id: string) => one(sql<User>`SELECT * FROM users WHERE id = ${id}`),
      byName: (name: string) => one(sql<User>`SELECT * FROM users WHERE name = ${name}`),
      /** Gives none if the name is taken. */
      add: (name: string, hash: string) =>
        one(sql<User>`INSERT INTO users (name, hash) VALUES (${name}, ${hash}) ON CONFLICT DO NOTHING RETURNING *`),
      setHash: (id: number, hash: string) => Effect.asVoid(sql`UPDATE users SET hash = ${hash} WHERE id = ${id}`)
    }
  })
}) {
  static readonly layer = Layer.effect(Users, Users.make)
}

/** Login and logout for this site's users. */
export const auth = Auth.make({
  backends: [
    Password.backend({
      findByUsername: (name) => Users.use((users) => users.byName(name)),
      findById: (id) => Users.use((users) => users.byId(id)),
      passwordHash: (user) => user.hash
    })
  ],
  id: (user) => user.id,
  onEvent: (event) => Effect.logInfo(event._tag)
})
