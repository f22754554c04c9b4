import { Effect, expect, it } from "#test/effect"
import { recipe } from "../support/recipes.js"
import { shop } from "../support/shop.js"

const { requireRole } = await recipe("roles.ts")

it.effect("a role lets in its holders and those above, until it is taken away", () =>
  Effect.gen(function* () {
    const { auth, browser, login, state, visitor } = yield* shop()
    state.users.ada.role = "admin"
    state.users.bob.role = "viewer"
    const visits = [yield* visitor(login("ada")), yield* visitor(login("bob")), browser()]
    const statuses = Effect.forEach(visits, (visit) =>
      Effect.map(visit(requireRole(auth, "editor")), ({ status }) => status)
    )
    expect(yield* statuses).toEqual([200, 403, 303])
    delete state.users.ada.role
    expect(yield* statuses).toEqual([403, 403, 303])
  })
)
