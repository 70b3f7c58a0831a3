"""Block diagrams, logic schemes, fault trees and networks: Boolean functions of elements."""
