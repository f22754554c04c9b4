// The tutorial's login, with its single user.
import { Effect, Option } from "effect"
import { Auth, Password } from "effect-session"

export interface User {
  readonly name: string
  readonly hash: string
}

const ada: User = {
  name: "ada",
  // What `Password.hash("analytical engine")` gave.
  hash: "scrypt$16384$jmj7JpSFNhmxyTTJCiJlO3$8$5$TTKCt42bGVSuVS8X5j5ZzbLNrsioD91mS0dCvT8GsfQwUgEb1njG5EGkw94LUpT8CvH6U/xYIw06Pb9VUaPxQw=="
}
const find = (name: string) => Effect.succeed(name === ada.name ? Option.some(ada) : Option.none())

export const auth = Auth.make({
  backends: [Password.backend({ findByUsername: find, findById: find, passwordHash: (user) => user.hash })],
  id: (user) => user.name
})

export const logIn = (credentials: { username: string; password: string }) =>
  Effect.gen(function* () {
    const found = yield* auth.authenticate(credentials)
    if (Option.isSome(found)) yield* auth.login(found.value)
    return Option.isSome(found)
  })
