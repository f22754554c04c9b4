// A set whose members carry their own links, for members that come and go with every request.
//
// V8's `Set` keeps each table that it has outgrown linked to the next. Once one of them is in the old generation, all
// that passes through the set survives until a full collection.

/** What a member needs, both of which start as `undefined`. It can be in one set at a time. */
export interface Linked {
  older: this | undefined
  newer: this | undefined
}

/** Members in the order in which they were added. */
export class LinkedSet<A extends Linked> {
  #oldest: A | undefined = undefined
  #newest: A | undefined = undefined

  /** The member that was added first. */
  get oldest(): A | undefined {
    return this.#oldest
  }

  /** Adds a member at the newest end, or moves it there. */
  add(member: A): void {
    this.delete(member)
    member.older = this.#newest
    if (this.#newest === undefined) this.#oldest = member
    else this.#newest.newer = member
    this.#newest = member
  }

  /** Removes a member, if it is there. */
  delete(member: A): void {
    const { newer, older } = member
    if (older !== undefined) older.newer = newer
    if (newer !== undefined) newer.older = older
    if (this.#oldest === member) this.#oldest = newer
    if (this.#newest === member) this.#newest = older
    member.older = undefined
    member.newer = undefined
  }

  /** A copy of the members, oldest first. */
  toArray(): Array<A> {
    const members: Array<A> = []
    for (let member = this.#oldest; member !== undefined; member = member.newer) members.push(member)
    return members
  }
}
