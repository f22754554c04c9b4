// A bundler may give one process several copies of this package, and of Effect. Here each copy is a whole bundle.
import { build } from "esbuild"
import { copyFileSync } from "node:fs"
import { join } from "node:path"
import { beforeAll, expect, it, onTestFinished } from "vitest"
import { scratch, secret, unique } from "../support/engines.js"

const contents = `
  export { Effect, Equal, Layer, Option, Schema } from "effect"
  export * from "effect-session"
  export * as CookieStore from "effect-session/CookieStore"
  export * as Django from "effect-session/Django"
  export * as MemoryStore from "effect-session/MemoryStore"`

let first, second

beforeAll(async () => {
  const files = ["first.mjs", "second.mjs"].map((name) => join(scratch(), name))
  await build({
    stdin: { contents, resolveDir: "." },
    bundle: true,
    platform: "node",
    format: "esm",
    outfile: files[0]
  })
  copyFileSync(files[0], files[1])
  first = await import(/* @vite-ignore */ files[0])
  second = await import(/* @vite-ignore */ files[1])
})

/** Has the first copy build the store and surround each request, while the second runs the effects. */
const open = async (layerOf) => {
  const name = unique()
  const [owner, user] = [first, second].map((copy) => copy.SessionHost.make(name, layerOf(copy)))
  onTestFinished(owner.dispose)
  await owner.runtime()
  const jar = new Map()
  return async (effect) => {
    const request = new Request("https://site.example/", { headers: { cookie: [...jar.values()].join("; ") } })
    let result
    const { headers } = await owner.web(request, async () => {
      result = await user.run(effect).catch((error) => error)
      return new Response()
    })
    for (const line of headers.getSetCookie()) jar.set(line.split("=")[0], line.split(";")[0])
    return { headers, result }
  }
}

it.each([
  ["memory", (copy) => copy.MemoryStore.layer({ secret })],
  ["cookies", (copy) => copy.CookieStore.layer({ secret })],
  ["Django's cookies", (copy) => copy.Django.layerSignedCookies({ secret })]
])("a store on %s that one copy built serves another's fields, login, guard and tokens", async (_, layerOf) => {
  const { Auth, Csrf, CurrentSession, Effect, Option, Schema, Session } = second
  const visit = await open(layerOf)
  const Count = Session.field("count", Schema.Number, { default: () => 0 })
  const backend = Auth.backend({
    name: "any",
    credentials: Schema.String,
    authenticate: Effect.succeedSome,
    getUser: Effect.succeedSome
  })
  const auth = Auth.make({ backends: [backend], id: (user) => user })

  await visit(CurrentSession.update(Count, (n) => n + 1))
  await visit(auth.login({ user: "ada" }))
  const guarded = await visit(Effect.all([auth.requireUser(), CurrentSession.update(Count, (n) => n + 1)]))
  expect(guarded.result).toEqual(["ada", 2])
  expect(guarded.headers.get("cache-control")).toBe("no-store")
  const token = (await visit(Csrf.token)).result
  expect((await visit(Effect.isSuccess(Csrf.verify(token)))).result).toBe(true)
  await visit(auth.logout)
  expect((await visit(Effect.map(auth.getUser, Option.isNone))).result).toBe(true)
})

it("a refusal that one copy throws is a typed failure in the other", async () => {
  const visit = await open((copy) => copy.MemoryStore.layer({ secret }))
  const { result } = await visit(second.Effect.flip(second.CurrentSession.set("_auth_user_id", "1")))
  expect(result.reason).toBe("Reserved")
  expect(result).toBeInstanceOf(first.SessionDataError)
  expect(result).not.toBeInstanceOf(first.SessionStoreError)
})

it("each copy knows the other's sessions", () => {
  const [ours, theirs] = [first, second].map(({ Session }) => Session.set(Session.empty, "a", 1))
  expect([first.Session.isSession(theirs), first.Equal.equals(ours, theirs)]).toEqual([true, true])
})

it("a subclass of one of our errors still tells its own instances from the rest", () => {
  class Outage extends first.SessionStoreError {}
  const details = { reason: "Timeout", message: "" }
  expect([new Outage(details) instanceof Outage, new first.SessionStoreError(details) instanceof Outage]).toEqual([
    true,
    false
  ])
})
