/** Runs asynchronous actions one at a time, in the order that they were given. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve()

  take<A>(action: () => Promise<A>): Promise<A> {
    const result = this.last.then(action)
    this.last = result.catch(() => {})
    return result
  }
}
