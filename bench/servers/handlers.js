// This library's routes, for either build of it. Each takes the id in the path, and gives the response's text.
import { hashFor, hold, sample } from "./shared.js"

export const handlersOf = ({ Effect, Schema }, { Auth, CurrentSession, Session }) => {
  const { Array: List, Number: Num, String: Str, Struct } = Schema
  const User = Session.field("user", Struct({ id: Num, name: Str, email: Str, locale: Str, roles: List(Str) }))
  const Count = Session.field("count", Num, { default: () => 0 })

  // The users are in memory, and have a password hash for each session to be checked against.
  const users = new Map()
  const find = (id) => Effect.succeedSome(users.get(id))
  const auth = Auth.make({
    backends: [Auth.backend({ name: "users", credentials: Str, authenticate: find, getUser: find })],
    id: (user) => user.id,
    passwordHash: (user) => user.hash
  })

  const ok = Effect.succeed("ok")
  const read = Effect.map(CurrentSession.get(User), (user) => user.value.id)
  const write = CurrentSession.update(Count, (n) => n + 1)
  const user = Effect.map(auth.requireUser(), ({ id }) => id)
  const seed = (id) => Effect.as(CurrentSession.merge(sample(Number(id))), "ok")
  const isName = ([name]) => name.startsWith("name")
  return {
    ignore: () => ok,
    read: () => read,
    write: () => write,
    user: () => user,
    seed,
    login: (id) => {
      users.set(id, { id, hash: hashFor(id) })
      return Effect.andThen(auth.login({ user: users.get(id) }), seed(id))
    },
    race: (id) => Effect.all([CurrentSession.keys, Effect.promise(hold), CurrentSession.set(`name${id}`, true), write]),
    dump: () =>
      Effect.map(CurrentSession.entries, (entries) =>
        JSON.stringify({ count: Object.fromEntries(entries).count, names: entries.filter(isName).length })
      ),
    logout: () => Effect.as(CurrentSession.flush, "ok")
  }
}
