// Compiled by api.test.ts, and never run: what people write first, with no cast, and beside it the near misses.
import { Effect, Option, Schema } from "effect"
import { CurrentSession, Flash, Serializer, Session, SessionStore } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"

/** Compiles if a value has the expected type, and not `any` or a narrower one. */
declare const is: <Expected>() => <Actual extends Expected>(
  value: Actual
) => 0 extends 1 & Actual ? never : [Expected] extends [Actual] ? () => void : never

// The two versions of Effect spell these two Schemas differently.
declare const like: <A>() => ReturnType<typeof Schema.declare<A>>
const Themes = like<"light" | "dark">()
const Pair = like<readonly [number, number]>()

const Theme = Session.field("theme", Themes, { default: () => "light" })
const Point = Session.field("point", Pair, { default: () => [0, 0], expiresAfter: "1 hour" })
const Cart = Session.field("cart", Schema.Array(Schema.String), { default: () => [] })
const Items = Session.field("items", Schema.mutable(Schema.Array(Schema.String)), { default: () => [] })
const Prefs = Session.field("prefs", Schema.Struct({ theme: Themes }), { default: () => ({ theme: "dark" }) })
const SeenAt = Session.field("seen_at", Schema.Date)
const Code = Session.field("code", Schema.String, { expiresAfter: "10 minutes" })
// @ts-expect-error not one of the literals
Session.field("theme", Themes, { default: () => "blue" })
// @ts-expect-error too short for the tuple
Session.field("point", Pair, { default: () => [0] })
// @ts-expect-error a mistyped option
Session.field("theme", Themes, { default: () => "light", expires: "1 hour" })
// @ts-expect-error a default is a function, so that no two visitors share one
Session.field("theme", Themes, { default: "light" })

is<"light" | "dark">()(Session.get(Session.empty, Theme))()
is<readonly [number, number]>()(Session.get(Session.empty, Point))()
is<Option.Option<Date>>()(Session.get(Session.empty, SeenAt))()
is<Option.Option<string>>()(Session.get(Session.empty, Code))()
is<Option.Option<unknown>>()(Session.get(Session.empty, "plain"))()
// @ts-expect-error the check above can fail
is<string>()(Session.get(Session.empty, Theme))()
Session.get(Session.empty, Items).push("tea")
// @ts-expect-error this array is read-only
Session.get(Session.empty, Cart).push("tea")

Session.empty.pipe(
  Session.set(Theme, "dark"),
  Session.set(Point, [1, 2]),
  Session.update(Theme, (theme) => (theme === "dark" ? "light" : "dark")),
  Session.update(Theme, () => "dark"),
  Session.update(Prefs, (prefs) => ({ ...prefs, theme: "light" }))
)
Session.update(Session.empty, Theme, () => "dark")
Session.update(Session.empty, Point, ([x, y]) => [x + 1, y])
CurrentSession.set(Theme, "dark")
CurrentSession.setDefault(Theme, "dark")
CurrentSession.update(Theme, () => "dark")
CurrentSession.update(Point, ([x, y]) => [x + 1, y])
CurrentSession.once(Theme, { when: () => true, run: () => Effect.succeed("dark") })
CurrentSession.once(Point, { when: ([x]) => x === 0, run: ([x, y]) => Effect.succeed([x + 1, y]) })
CurrentSession.update("plain", (current) => (Option.isSome(current) ? 2 : 1))
Flash.make("themes", Themes).add("dark")
// @ts-expect-error not one of the literals
CurrentSession.set(Theme, "blue")
// @ts-expect-error not one of the literals
CurrentSession.update(Theme, () => "blue")
// @ts-expect-error the stored form, where the value is wanted
Session.set(Session.empty, SeenAt, "2026-01-01")

interface Profile {
  name: string
  tags: Array<string>
}
declare const profile: Profile

SessionStore.create()
SessionStore.create({ theme: "dark", pipe: "briar" })
SessionStore.create(profile)
SessionStore.encode(profile)
CurrentSession.merge(profile)
Session.merge(Session.empty, profile)
Testing.layer(profile)
Testing.browser(profile)
// @ts-expect-error a Map has no names
SessionStore.create(new Map([["theme", "dark"]]))
// @ts-expect-error nor has a list
SessionStore.create([profile])
// @ts-expect-error an `await` is missing
SessionStore.create(Promise.resolve(profile))
// @ts-expect-error a `yield*` is missing
SessionStore.create(Effect.succeed(profile))
// @ts-expect-error a transition, where a session is wanted
SessionStore.create(Session.set(Theme, "dark"))
// @ts-expect-error a session, where names are wanted
CurrentSession.merge(Session.empty)

export const createThenLoad = Effect.gen(function* () {
  const { key } = yield* SessionStore.create(Session.set(Session.empty, Theme, "dark"))
  is<Option.Option<"light" | "dark">>()(Option.map(yield* SessionStore.load(key), Session.get(Theme)))()
})

MemoryStore.layer({ serializer: "rich" })
MemoryStore.layer({ serializer: Serializer.rich() })
// @ts-expect-error not a serializer's name
MemoryStore.layer({ serializer: "yaml" })
// @ts-expect-error not called
MemoryStore.layer({ serializer: Serializer.rich })

CurrentSession.expiryDate({ modification: new Date() })
CurrentSession.expiryAge({ modification: new Date(), expiry: "1 hour" })
// @ts-expect-error seconds or milliseconds?
CurrentSession.expiryDate({ modification: Date.now() })

Testing.roundTrip(Theme, "dark")
Testing.roundTrip(SeenAt, new Date(), { serializer: Serializer.rich() })
Testing.roundTrip(Schema.Date, new Date())
// @ts-expect-error not one of the literals
Testing.roundTrip(Theme, "blue")
