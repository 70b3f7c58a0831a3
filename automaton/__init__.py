from automaton.model.expressions import *
from automaton.model.rules import *
from automaton.model.model import *
