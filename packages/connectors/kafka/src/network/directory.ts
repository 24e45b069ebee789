import type { Endpoint } from "../broker/endpoint.js"

/** The endpoints that are served at one address, by their task's name. */
export class Directory {
  /** `undefined` for one that has been here. */
  private readonly endpoints = new Map<string, Endpoint | undefined>()

  add(endpoint: Endpoint): void {
    this.endpoints.set(endpoint.name, endpoint)
  }

  remove({ name }: Endpoint): void {
    this.endpoints.set(name, undefined)
  }

  isAway(user: string): boolean {
    return this.endpoints.has(user) && this.endpoints.get(user) === undefined
  }

  /** The endpoint that credentials open. Without any, it is the only one here that has no token. */
  open(user?: string, password = ""): Endpoint | undefined {
    if (user !== undefined) {
      const named = this.endpoints.get(user)
      return named?.admits(password) ? named : undefined
    }
    const [only, another] = [...this.endpoints.values()].filter((endpoint) => endpoint?.isOpen)
    return another === undefined ? only : undefined
  }
}
