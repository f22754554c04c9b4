// The application's own users, and the few lines that teach effect-session about them.
import { Array as Arr, Context, Effect, Layer } from "effect"
import { Accounts, Auth, Password } from "effect-session"
import { SqlClient } from "effect/sql"
import { TOTP } from "otpauth"

/** A row of the users table. */
export interface User {
  readonly id: number
  readonly name: string
  readonly hash: string
}

/** The half minute that a code from an authenticator app is for, if it is right. */
export const stepOf = (secret: string, token: string): number | undefined => {
  const [app, timestamp] = [new TOTP({ secret }), Date.now()]
  const offset = app.validate({ token, timestamp })
  return offset === null ? undefined : app.counter({ timestamp }) + offset
}

/** The users table. */
export class Users extends Context.Service<Users>()("Users", {
  make: Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, hash TEXT NOT NULL)`
    yield* sql`CREATE TABLE IF NOT EXISTS authenticators (user INTEGER PRIMARY KEY, secret TEXT NOT NULL, step INTEGER)`
    const one = Effect.map(Arr.head<User>)
    return {
      byId: (id: string) => one(sql<User>`SELECT * FROM users WHERE id = ${id}`),
      byName: (name: string) => one(sql<User>`SELECT * FROM users WHERE name = ${name}`),
      /** Gives none if the name is taken. */
      add: (name: string, hash: string) =>
        one(sql<User>`INSERT INTO users (name, hash) VALUES (${name}, ${hash}) ON CONFLICT DO NOTHING RETURNING *`),
      /** The write is conditional, so that of two changes at once only one wins. */
      replaceHash: (user: User, hash: string) =>
        sql`UPDATE users SET hash = ${hash} WHERE id = ${user.id} AND hash = ${user.hash}`,
      addAuthenticator: (user: User, secret: string) =>
        sql`INSERT INTO authenticators VALUES (${user.id}, ${secret}, 0) ON CONFLICT DO NOTHING`,
      hasAuthenticator: (user: User) =>
        Effect.map(sql`SELECT 1 FROM authenticators WHERE user = ${user.id}`, (rows) => rows.length > 0),
      /** Checks a code from the user's authenticator app, and uses it up. */
      useCode: Effect.fnUntraced(function* (user: User, code: string) {
        const [row] = yield* sql<{ secret: string }>`SELECT secret FROM authenticators WHERE user = ${user.id}`
        const step = row && stepOf(row.secret, code)
        if (step === undefined) return false
        const used =
          yield* sql`UPDATE authenticators SET step = ${step} WHERE user = ${user.id} AND step < ${step} RETURNING 1`
        return used.length > 0
      })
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
      passwordHash: (user) => user.hash,
      replaceHash: (user, hash) => Users.use((users) => users.replaceHash(user, hash))
    })
  ],
  id: (user) => user.id,
  onEvent: (event) => Effect.logInfo(event._tag)
})

/** The throttle, reset links, changes of password and logins in two steps. These users have no address to mail. */
export const accounts = Accounts.make(auth, { username: (user) => user.name })
