import { GenericTag, type Tag } from "effect/Context"

export * from "effect/Context"
export { type Tag as Key, unsafeGet as getUnsafe } from "effect/Context"

export const Service: <I, S = I>(key: string) => Tag<I, S> = GenericTag
