/** What recent texts opened to. The same text always opens to the same data, so nothing in it can go stale. */
export interface Memo<A> {
  readonly get: (text: string) => A | undefined
  /** Freezes the value, which must be JSON, since requests will share it. `bytes` is its serialized size. */
  readonly set: (text: string, value: A, bytes: number) => void
  /** Says whether the text was there. */
  readonly delete: (text: string) => boolean
}

const [generationSize, maxBytes] = [2048, 1024]

const freeze = (value: unknown): void => {
  if (typeof value !== "object" || value === null || Object.isFrozen(value)) return
  for (const child of Object.values(Object.freeze(value))) freeze(child)
}

/** A memo of the last 2,048 to 4,096 sessions of up to 1 kB. */
export const makeMemo = <A>(): Memo<A> => {
  let [young, old] = [new Map<string, A>(), new Map<string, A>()]
  const keep = (text: string, value: A): A => {
    if (young.size >= generationSize) [old, young] = [young, new Map()]
    // A copy, because a slice would keep alive the whole header it was cut from.
    young.set(` ${text}`.slice(1), value)
    return value
  }
  return {
    get: (text) => young.get(text) ?? (old.has(text) ? keep(text, old.get(text) as A) : undefined),
    set: (text, value, bytes) => {
      if (bytes <= maxBytes) freeze(keep(text, value))
    },
    delete: (text) => young.delete(text)
  }
}
