// Reads the parameters of a store's URL, for every engine that takes any, so that none is silently ignored or overruled.
//
// No message quotes a value from the URL, since a password that was not percent-encoded can end up in any part of it.
import { readFileSync } from "node:fs"
import type { Parser } from "./reading.js"

/** What is wrong with a URL, in words that follow the setting's name. Whoever knows that name catches it. */
export class BadUrl extends Error {}

/** The value of something that a URL can say in several places. It throws if they disagree. */
export const agreed = <A>(what: string, ...given: ReadonlyArray<A | undefined>): A | undefined => {
  const values = new Set(given.filter((value) => value !== undefined))
  if (values.size > 1) throw new BadUrl(`gives two different values for ${what}. Keep one.`)
  return [...values][0]
}

/** A URL's parameters. One may go by several names and be given several times, but with only one value. */
export interface Query {
  /** Looks at a parameter, even an empty one, and does not count that as using it. */
  readonly peek: (name: string) => string | undefined
  /** Like the two below, this takes an empty value for none. */
  readonly text: (...names: Array<string>) => string | undefined
  readonly parsed: <A>(parser: Parser<A>, ...names: Array<string>) => A | undefined
  /** The contents of the file that the parameter names. */
  readonly file: (...names: Array<string>) => Buffer | undefined
  /**
   * Gives the unused parameters that only tune some other client, and throws for any other. `problem` gets its name,
   * unless that may be a piece of a password, and the names that were asked for.
   */
  readonly finish: (
    tuning: ReadonlyArray<string>,
    problem: (name: string | undefined, known: ReadonlyArray<string>) => string
  ) => ReadonlyArray<string>
}

/** Reads what follows a URL's `?`. */
export const readQuery = (search: string): Query => {
  const given = new URLSearchParams(search)
  const used = new Set<string>()

  const valuesOf = (names: ReadonlyArray<string>): Array<string> => {
    for (const name of names) used.add(name)
    return names.flatMap((name) => given.getAll(name)).filter((value) => value !== "")
  }
  const text: Query["text"] = (...names) => agreed(String(names[0]), ...valuesOf(names))

  return {
    peek: (name) => given.get(name) ?? undefined,
    text,
    parsed: (parser, ...names) => {
      const values = valuesOf(names).map(parser.parse)
      if (values.includes(undefined)) throw new BadUrl(`has a value for ${names[0]} that is not ${parser.expected}.`)
      return agreed(String(names[0]), ...values)
    },
    file: (...names) => {
      const path = text(...names)
      try {
        return path === undefined ? undefined : readFileSync(path)
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException
        throw new BadUrl(`names a file in ${names[0]} that cannot be read (${code}). Check its path and permissions.`)
      }
    },
    finish: (tuning, problem) => {
      const unused = [...new Set(given.keys())].filter((name) => !used.has(name)).sort()
      const unknown = unused.find((name) => !tuning.includes(name.toLowerCase()))
      if (unknown === undefined) return unused
      // A ? in a password makes the rest of it look like parameters.
      const mayBePassword = search.includes("@") || given.get(unknown) === "" || !/^[a-z_-]{1,40}$/i.test(unknown)
      throw new BadUrl(problem(mayBePassword ? undefined : unknown, [...used]))
    }
  }
}
