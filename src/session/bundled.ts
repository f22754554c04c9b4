// A bundler may put several copies of this package in one process, as Next.js does for its proxy, its route handlers and
// its pages. A store that one copy built is then used by the others, so they must know each other's values.
import * as Redacted from "effect/Redacted"

/** A value that all copies share, which `make` gives on first use. */
export const processWide = <A>(name: string, make: () => A): A => {
  const everywhere = globalThis as Record<symbol, unknown>
  return (everywhere[Symbol.for(`effect-session/process/${name}`)] ??= make()) as A
}

/** Makes `instanceof` accept the instances of every copy of a class. A subclass keeps the usual test. */
export const knownToEveryCopy = (type: { readonly prototype: object }, name: string): void => {
  const brand = Symbol.for(`effect-session/class/${name}`)
  Object.defineProperty(type.prototype, brand, { value: true })
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value)
      return typeof value === "object" && value !== null && brand in value
    }
  })
}

/** Makes the first value of one of a request's slots. */
export type Slot<A> = (() => A) & { readonly key?: string }

/** Names a slot, so that it is the same slot to every copy. */
export const namedSlot = <A>(key: string, make: () => A): Slot<A> => Object.assign(make, { key })

// On Effect 4, only the copy of Effect that made a `Redacted` can open it.
const secrets = (): WeakMap<object, string> => processWide("secrets", () => new WeakMap())

/** Hides a store's secret in a `Redacted` that every copy can open with `revealed`. */
export const concealed = (text: string): Redacted.Redacted<string> => {
  const secret = Redacted.make(text)
  secrets().set(secret, text)
  return secret
}

/** The text of a secret, whichever copy concealed it. */
export const revealed = (secret: Redacted.Redacted<string>): string => secrets().get(secret) ?? Redacted.value(secret)
